// Estimates of the gradient of the marginal log-likelihood.
#pragma once

#include "expfa/sweep/nodes.hpp"

namespace expfa {

enum class Gradient {
  kAtMode,     // of the joint density, at the posterior mode
  kLaplace,    // of the Laplace approximation: that, less the gradient of log det(H) / 2
  kSampling,   // of the joint density, averaged over draws from the Laplace posterior
  kSimulated,  // of the log of the likelihood averaged over draws from the prior
};

// Fills the gradient and the families' statistics of `sums` (SumsLayout, full covariance).
// `states` holds where to look for each row's mode, and receives it.
template <class T>
void estimate_gradient(Gradient kind, const Block& block, const Model& model, const Nodes& draws,
                       T* states, double* sums, Executor& executor);

}  // namespace expfa
