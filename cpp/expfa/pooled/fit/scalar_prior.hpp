// Normal priors on single parameters, such as an intercept or a dispersion, learnt from all the
// columns of a family.
#pragma once

#include <span>

#include "expfa/numeric/algebra.hpp"

namespace expfa::pooled {

// What one column's likelihood says of its parameter, to second order.
struct LocalLikelihood {
  double value, gradient, information;
};

struct ScalarPosterior {
  double mean, variance;
  double information;  // of the column's data alone
};

struct ScalarPrior {
  double mean = 0;
  double precision = 0;  // 0 is no prior
};

// Each moves towards the prior under which the data are most probable. Too few columns get none.
ScalarPrior prior_of_posteriors(std::span<const ScalarPosterior> columns);
ScalarPrior prior_of_likelihoods(std::span<const LocalLikelihood> columns, ScalarPrior last);

}  // namespace expfa::pooled
