// Mini-batch Adam ascent on the marginal log-likelihood, with step rate / (1 + t / 2).
#pragma once

#include <cstdint>
#include <variant>

#include "expfa/optimiser/optimiser.hpp"
#include "expfa/solvers/adam_options.hpp"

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

  const Problem& problem;
  const Block& block;
  const AdamOptions options;
  const AdamRandomness randomness;
  Parameters parameters;  // where the steps stand

 private:
  template <class T>
  void step(std::vector<T>& modes, Executor& executor);
  void read_gradient(const SumsLayout& at);
  void ascend();

  Index taken_ = 0;
  std::variant<std::vector<float>, std::vector<double>> modes_;  // each row's last state
  std::vector<std::vector<Index>> ties_;
  std::vector<double> sums_;
  // Each has a value for every parameter. A unit is the length of a step at rate 1; 0 holds it.
  std::vector<double> units_, gradient_, first_moments_, second_moments_;
};

}  // namespace expfa
