// The row half of a sweep: damped Newton steps on every row's posterior, given the parameters.
#pragma once

#include "expfa/sweep/tile_evaluator.hpp"

namespace expfa {

struct RowOptions {
  // A row stops after a step that moves its predictors by less than this, in mean square.
  double tolerance = 1e-12;
  int max_steps = 200;
  double prior = 1;  // the precision of z
  // If set, a rank x terms matrix that takes the starting states into the model's coordinates.
  const double* basis = nullptr;
};

struct RowTotals {
  double penalty = 0;  // RowNewton::penalty, summed with the rows' frequencies
  Index unfinished = 0;
};

// `start` may be null, to begin at 0, or `states` itself. Both hold Layout::state() values for each
// position.
template <class T>
RowTotals update_rows(const Pass<T>& pass, const RowOptions& options, const T* start, T* states);

}  // namespace expfa
