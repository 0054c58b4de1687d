// The step on the pooled covariances. Each precision moves a share of the way to its optimum given
// the last sweep: all the way would overshoot, since covariances and curvatures feed each other.
#pragma once

#include "expfa/pooled/fit/column_prior.hpp"

namespace expfa::pooled {

// `totals` are the rows' totals of PooledLayout.
void step_row_shapes(const PooledLayout& at, const double* totals, Pooling& pooling);

// Returns the change in each column's mean variance of a predictor, with C as the weights.
Vector step_column_covariances(const Population& population, const ColumnPrior& earlier,
                               const ColumnPrior& prior, const PooledLayout& at, const double* sums,
                               double share, Pooling& pooling);

}  // namespace expfa::pooled
