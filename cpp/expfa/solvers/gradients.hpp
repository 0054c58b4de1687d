// Estimates of the gradient of the marginal log-likelihood.
#pragma once

#include "expfa/solvers/adam_options.hpp"
#include "expfa/sweep/nodes.hpp"

namespace expfa {

// Fills the gradient and the families' statistics of `sums` (SumsLayout, full covariance).
// `states` holds where to look for each row's mode, and receives it.
template <class T>
void estimate_gradient(Gradient kind, const Block& block, const Model& model, const Nodes& draws,
                       T* states, double* sums, Executor& executor);

}  // namespace expfa
