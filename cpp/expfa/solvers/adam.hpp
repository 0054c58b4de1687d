// Mini-batch Adam ascent on the marginal log-likelihood, with step rate / (1 + t / 2).
//
// On a large table such steps crawl: columns' curvatures differ by orders of magnitude, and so do
// the directions of one column. There the coefficients step in whitened coordinates.
#pragma once

#include <cstdint>
#include <optional>
#include <variant>

#include "expfa/optimiser/optimiser.hpp"
#include "expfa/solvers/adam_options.hpp"
#include "expfa/solvers/whitening.hpp"

namespace expfa {

// Where batches and draws come from. The pool is a view.
struct AdamRandomness {
  static constexpr Index kPoolSize = Index{1} << 16;

  std::uint64_t seed;
  std::span<const double> normal_pool;
};

// A run of steps, which can be continued. Factors are standard, and no coefficient is shared.
class Adam {
 public:
  // `null_params` are the families' in a model without factors.
  Adam(const Problem& problem, const Block& block, const Parameters& start,
       Panel<const double> null_params, const AdamOptions& options, AdamRandomness randomness,
       const SolverOptions& effort);

  void take(Index steps, Executor& executor);

  // From now on, work in this precision, and visit every row once before any again. The noise of
  // batches then cancels over each pass.
  void take_in_passes(Precision precision);
  // From now on, whiten by the curvature in these sums of a sweep.
  void whiten_by(const double* sums);

  const Problem& problem;
  const Block& block;
  const AdamOptions options;
  const AdamRandomness randomness;
  Parameters parameters;  // where the steps stand

 private:
  template <class T>
  void step(std::vector<T>& modes, Executor& executor);
  void clear_modes(Precision precision);
  Index next_position(std::uint64_t word);
  void read_gradient(const SumsLayout& at);
  void normalise(Range part, double second_decay);
  void ascend();

  Index taken_ = 0;
  std::vector<Index> order_;  // of the positions in this pass; empty if they are drawn freely
  Index visited_ = 0;
  std::optional<Whitening> whitening_;
  std::variant<std::vector<float>, std::vector<double>> modes_;  // each row's last state
  std::vector<std::vector<Index>> ties_;
  std::vector<double> sums_;
  // Each has a value for every parameter. A unit is the length of a step at rate 1; 0 holds it.
  std::vector<double> units_, gradient_, first_moments_, second_moments_;
};

}  // namespace expfa
