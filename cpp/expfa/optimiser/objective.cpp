#include "expfa/optimiser/objective.hpp"

#include <numeric>
#include <stdexcept>

#include "expfa/sweep/rows.hpp"

namespace expfa {
namespace {

class Bound final : public ObjectiveOf<Bound> {
 public:
  template <class T>
  [[nodiscard]] double sweep_in(const Sweep<T>& s) const {
    const Pass<T> pass(s.block, s.trial.model, {diagonal, factors.integrated}, s.executor);
    // A step with approximate curvature needs its check even when it is short.
    const RowOptions options{.tolerance = s.trial.row_tolerance * (diagonal ? 0.01 : 1),
                             .max_steps = 30,
                             .prior = factors.precision,
                             .basis = s.trial.basis};
    const double penalty = update_rows(pass, options, s.start, s.states).penalty;
    sum_columns(pass, s.states, {}, s.sums);
    return std::accumulate(s.sums, s.sums + s.block.columns, 0.0) - penalty;
  }
};

template <class T>
void integrate_by(const Cubature& rule, const Pass<T>& pass, const T* states, double* values,
                  double* sums) {
  const Index rank = pass.model.rank;
  if (rule.weights.empty() || std::ssize(rule.points) != std::ssize(rule.weights) * rank) {
    throw std::invalid_argument("the rule does not have the model's rank");
  }
  integrate(pass, states, SharedNodes({rule.points.data(), rank}, rule.weights),
            {.log_likelihoods = values, .sums = sums});
}

template <class T>
void integrate_by(const Tiers& tiers, const Pass<T>& pass, const T* states, double* values,
                  double* sums) {
  integrate_tiers(pass, states, tiers, values, sums);
}

template <class Grid>
class AdaptiveCubature final : public ObjectiveOf<AdaptiveCubature<Grid>> {
 public:
  explicit AdaptiveCubature(Grid grid) : grid_(std::move(grid)) {}

  template <class T>
  [[nodiscard]] double sweep_in(const Sweep<T>& s) const {
    const Pass<T> pass(s.block, s.trial.model, {.averaged = false}, s.executor);
    update_rows(pass, {.tolerance = 1e-8, .max_steps = 1000, .basis = s.trial.basis}, s.start,
                s.states);
    std::vector<double> values(s.block.rows);
    integrate_by(grid_, pass, s.states, values.data(), s.sums);
    double total = 0;
    for (Index i = 0; i < s.block.rows; ++i) {
      total += s.block.frequency(s.block.row_at(i)) * values[i];
    }
    return total;
  }

 private:
  Grid grid_;
};

}  // namespace

std::unique_ptr<Objective> make_bound(bool diagonal, FactorPrior factors) {
  auto bound = std::make_unique<Bound>();
  bound->diagonal = diagonal;
  bound->factors = factors;
  return bound;
}

std::unique_ptr<Objective> make_cubature(Cubature rule) {
  return std::make_unique<AdaptiveCubature<Cubature>>(std::move(rule));
}

std::unique_ptr<Objective> make_cubature(Tiers tiers) {
  return std::make_unique<AdaptiveCubature<Tiers>>(std::move(tiers));
}

}  // namespace expfa
