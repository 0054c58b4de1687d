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

class AdaptiveCubature final : public ObjectiveOf<AdaptiveCubature> {
 public:
  AdaptiveCubature(std::vector<double> points, std::vector<double> weights)
      : points_(std::move(points)), weights_(std::move(weights)) {}

  template <class T>
  [[nodiscard]] double sweep_in(const Sweep<T>& s) const {
    const Index rank = s.trial.model.rank;
    if (weights_.empty() || std::ssize(points_) != std::ssize(weights_) * rank) {
      throw std::invalid_argument("the rule does not have the model's rank");
    }
    const Pass<T> pass(s.block, s.trial.model, {.averaged = false}, s.executor);
    update_rows(pass, {.tolerance = 1e-8, .max_steps = 1000, .basis = s.trial.basis}, s.start,
                s.states);
    std::vector<double> values(s.block.rows);
    integrate(pass, s.states, SharedNodes({points_.data(), rank}, weights_),
              {.log_likelihoods = values.data(), .sums = s.sums});
    double total = 0;
    for (Index i = 0; i < s.block.rows; ++i) {
      total += s.block.frequency(s.block.row_at(i)) * values[i];
    }
    return total;
  }

 private:
  std::vector<double> points_, weights_;
};

}  // namespace

std::unique_ptr<Objective> make_bound(bool diagonal, FactorPrior factors) {
  auto bound = std::make_unique<Bound>();
  bound->diagonal = diagonal;
  bound->factors = factors;
  return bound;
}

std::unique_ptr<Objective> make_cubature(std::vector<double> points, std::vector<double> weights) {
  return std::make_unique<AdaptiveCubature>(std::move(points), std::move(weights));
}

}  // namespace expfa
