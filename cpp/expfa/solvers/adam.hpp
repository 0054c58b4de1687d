// Mini-batch Adam ascent on the marginal log-likelihood, with step rate / (1 + t / 2).
#pragma once

#include <cstdint>

#include "expfa/solvers/gradients.hpp"

namespace expfa {

struct AdamOptions {
  Gradient gradient = Gradient::kLaplace;
  Index batch_size = 128;
  Index draws = 50;
  double learning_rate = 0.5;
  std::uint64_t seed = 0;
  std::span<const double> normal_pool;
};

// Every array has one value for each parameter: all coefficients, then all family parameters.
struct AdamParameters {
  double* values;  // the model views these
  double* first_moment;
  double* second_moment;
  const double* prior_mean;
  const double* prior_precision;
  const double* unit;  // the length of a step at rate 1; 0 holds the parameter still
  const double* lower;
  const double* upper;
  const Index* leader;  // tied parameters share the gradient summed into their leader
};

// Takes the steps numbered `steps`, from 1 up. `modes` keeps each row's last mode.
template <class T>
void run_adam(const Block& block, const Model& model, const AdamOptions& options, Range steps,
              const AdamParameters& parameters, T* modes, Executor& executor);

}  // namespace expfa
