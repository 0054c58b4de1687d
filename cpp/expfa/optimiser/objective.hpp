// The ways to sweep a block: update its rows' posteriors, then sum over them for the columns.
#pragma once

#include "expfa/optimiser/priors.hpp"
#include "expfa/sweep/nodes.hpp"
#include "expfa/sweep/tiers.hpp"

namespace expfa {

// A model to be evaluated.
struct Trial {
  Model model;
  const double* basis = nullptr;  // takes the rows' old states into this model's coordinates
  double row_tolerance = 0;       // the mean square move of its predictors that lets a row rest
};

template <class T>
struct Sweep {
  const Block& block;
  const Trial& trial;
  const T* start;  // the rows' old states, or null
  T* states;
  double* sums;
  Executor& executor;
};

class Objective {
 public:
  virtual ~Objective() = default;

  // Fills the states and the sums. The value that it returns leaves out the likelihood's constants
  // and the prior on the loadings.
  [[nodiscard]] virtual double sweep(const Sweep<float>& sweep) const = 0;
  [[nodiscard]] virtual double sweep(const Sweep<double>& sweep) const = 0;

  [[nodiscard]] Layout layout(const Model& model) const { return {model, {.diagonal = diagonal}}; }

  bool diagonal = false;
  FactorPrior factors;
};

// Serves both precisions from the template Derived::sweep_in.
template <class Derived>
class ObjectiveOf : public Objective {
 public:
  [[nodiscard]] double sweep(const Sweep<float>& s) const final { return self().sweep_in(s); }
  [[nodiscard]] double sweep(const Sweep<double>& s) const final { return self().sweep_in(s); }

 private:
  ObjectiveOf() = default;
  friend Derived;
  [[nodiscard]] const Derived& self() const { return static_cast<const Derived&>(*this); }
};

// The variational lower bound, with a Gaussian for each row. If the factors are not integrated, it
// is the penalised likelihood with the scores as parameters.
std::unique_ptr<Objective> make_bound(bool diagonal, FactorPrior factors);
// The marginal likelihood, by nodes around each row's mode.
std::unique_ptr<Objective> make_cubature(Cubature rule);
std::unique_ptr<Objective> make_cubature(Tiers tiers);
// The marginal likelihood of a few complete, unweighted rows whose kernels are all quadratic.
std::unique_ptr<Objective> make_closed_form();

}  // namespace expfa
