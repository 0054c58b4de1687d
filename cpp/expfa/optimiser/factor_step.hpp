// The step on the factors' distribution where it is not standard: every mean and covariance is
// refitted to the rows' posteriors, and what the FactorMap does not leave free is folded into the
// coefficients, as in the expansion.
#pragma once

#include "expfa/optimiser/expansion.hpp"

namespace expfa {

// `moments` holds each group's sum of E u u', for u = (f, z). The basis has a block for each group.
Expansion refit_factors(const Problem& problem, const double* moments, Parameters& parameters);

// Fills the factors' part of `gradient`, with no regard to which are free.
void factor_gradient(const Parameters& here, const double* moments, Parameters& gradient);

}  // namespace expfa
