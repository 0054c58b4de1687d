// Adam's outer loop. It averages the steps, judges the average on a sample of the rows, and stops.
#pragma once

#include "expfa/optimiser/optimiser.hpp"
#include "expfa/solvers/adam.hpp"

namespace expfa {

// The best average.
struct AdamAscent {
  Parameters parameters;
  Vector sums;      // of a sweep there, scaled up from the sample
  Summary summary;  // whose path holds the best value after each iteration
};

AdamAscent ascend(Adam& adam, const SolverOptions& options, Executor& executor);

}  // namespace expfa
