// The change z -> z + E u that fits the columns best, with their loadings as they are.
// Refitting the factors' distribution to the posteriors crawls where the data says little about z,
// as when predictors explain a factor almost wholly. There this step is fast.
#pragma once

#include "expfa/optimiser/problem.hpp"
#include "expfa/sweep/sums.hpp"

namespace expfa {

struct FactorChange {
  DenseMatrix map;  // new u = map u
  double gain = 0;
};

// For one group. `sums` were taken at `here`, and `stepped` has the columns' step. `ridge` prices
// the factors' covariance Phi at tr(ridge Phi) / 2.
FactorChange regress_factors(const Problem& problem, Index group, const Parameters& here,
                             const Parameters& stepped, const SumsLayout& at, const double* sums,
                             const DenseMatrix& ridge);

}  // namespace expfa
