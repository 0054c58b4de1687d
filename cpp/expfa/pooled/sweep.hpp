// A pooled sweep of one block, and the scores of its rows under pooled covariances.
#pragma once

#include "expfa/data/block.hpp"
#include "expfa/executor.hpp"
#include "expfa/pooled/pooling.hpp"

namespace expfa::pooled {

// How a sweep treats the rows, besides the model and the pooling.
struct SweepPlan {
  DenseMatrix factors;      // (M, Phi), for z ~ N(M f, Phi)
  DenseMatrix basis;        // takes the rows' old states into the model's coordinates
  bool holds_rows = false;  // whether they stay where they are
  bool repools = false;     // whether each joins the pool that is now nearest
  double gain_tolerance = 0, movement_tolerance = 0;  // as in RowSettings
};

// Updates the rows' states in place, and fills the sums of PooledLayout.
template <class T>
void sweep(const Block& block, const Model& model, const Pooling& pooling, const SweepPlan& plan,
           T* states, double* sums, Executor& executor);

// Moves each of `scores` to the mode of its row's posterior, with the columns' coefficients
// averaged over. It stops within about `tolerance` nats a factor, and returns how many rows did
// not. A row's result depends on no other row. `precisions` may be null, or receives each row's,
// packed.
template <class T>
Index find_modes(const Block& block, const Model& model, const Pooling& pooling, double tolerance,
                 T* scores, double* precisions, Executor& executor);

}  // namespace expfa::pooled
