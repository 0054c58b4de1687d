// What a solver knows of a family. An entry's log-likelihood has three parts:
//   a kernel, which depends on the linear predictor,
//   a normaliser, which depends on the column's shape parameters but not on the predictor,
//   and a constant, which depends on the data alone.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "expfa/data/tile.hpp"
#include "expfa/numeric/product.hpp"

namespace expfa {

// Adjacent columns of a tile. Panels hold one column a row, `width` lanes long.
template <class T>
struct Entries {
  Index columns = 0;
  Index width = 0;
  Panel<const T> x, weight;
  Panel<const T> mean, variance;  // of the linear predictor
  Panel<const double> params;     // dispersions or thresholds, on an unconstrained scale
  Panel<T> value, slope, curvature;
  // If set, sums over lanes weighted by `frequency` are added here: first the gradient in each
  // shape parameter, then whatever the family's update needs.
  Panel<double> statistics;
  const T* frequency = nullptr;
};

class Family {
 public:
  virtual ~Family() = default;

  [[nodiscard]] virtual Index parameter_count() const = 0;
  [[nodiscard]] virtual Index statistics_size() const = 0;
  // How far the predictor can move, from near `intercept`, before the kernel's curvature has
  // changed much. It is infinite for a quadratic kernel, where a Newton step of any length is
  // exact.
  [[nodiscard]] virtual double predictor_scale(double intercept) const = 0;
  // Whether the log-likelihood is x eta - exp(eta) and a constant, for which sweeps are fused.
  [[nodiscard]] virtual bool is_exponential() const { return false; }

  // value = E l, slope = E l' and curvature = -E l'' of the kernel l.
  virtual void kernel(const Entries<float>& entries) const = 0;
  virtual void kernel(const Entries<double>& entries) const = 0;
  // Adds the normaliser to value.
  virtual void add_normaliser(const Entries<float>& entries) const = 0;
  virtual void add_normaliser(const Entries<double>& entries) const = 0;
  // value = the constant, or NaN outside the support.
  virtual void constant(const Entries<double>& entries) const = 0;
};

// Serves both precisions from the templates Derived::kernel_in and Derived::add_normaliser_in.
template <class Derived>
class FamilyOf : public Family {
 public:
  void kernel(const Entries<float>& e) const final { self().kernel_in(e); }
  void kernel(const Entries<double>& e) const final { self().kernel_in(e); }
  void add_normaliser(const Entries<float>& e) const final { self().add_normaliser_in(e); }
  void add_normaliser(const Entries<double>& e) const final { self().add_normaliser_in(e); }

 private:
  FamilyOf() = default;
  friend Derived;
  [[nodiscard]] const Derived& self() const { return static_cast<const Derived&>(*this); }
};

struct FamilySpec {
  std::string name;  // of a source file in this folder, which defines make_<name>
  std::string link;
  std::vector<double> constants;
  bool quasi = false;
};

std::unique_ptr<Family> make_family(const FamilySpec& spec);

}  // namespace expfa
