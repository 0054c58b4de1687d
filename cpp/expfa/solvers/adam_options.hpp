// The choices that a user of Adam has.
#pragma once

#include "expfa/numeric/pack.hpp"

namespace expfa {

// Estimates of the gradient of the marginal log-likelihood.
enum class Gradient {
  kAtMode,     // of the joint density, at the posterior mode
  kLaplace,    // of the Laplace approximation: that, less the gradient of log det(H) / 2
  kSampling,   // of the joint density, averaged over draws from the Laplace posterior
  kSimulated,  // of the log of the likelihood averaged over draws from the prior
};

struct AdamOptions {
  Gradient gradient = Gradient::kLaplace;
  Index batch_size = 128;
  Index draws = 50;  // for each row of a batch
  double learning_rate = 0.5;
};

}  // namespace expfa
