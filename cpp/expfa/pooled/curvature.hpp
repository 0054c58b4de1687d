// What a column's step needs of the rows, spelt out from the sums of their pools.
#pragma once

#include "expfa/optimiser/column_step.hpp"
#include "expfa/pooled/pooling.hpp"

namespace expfa::pooled {

// Gives the gradient in `sums` its term -(sum of C S) u.
void complete_gradient(const Model& model, const Pooling& pooling, double* sums,
                       Executor& executor);

// A prior's precision: `slopes` over the square of each column's unit, and its own on the
// intercept. A view, which is empty if the step has the prior from elsewhere.
struct PriorCurvature {
  const DenseMatrix* slopes = nullptr;
  const double* units = nullptr;
  const double* intercepts = nullptr;
};

// Column j's Newton matrix is the sum over the pools of (its C there) (their mean of E f f'), with
// its exact first moment in place of the pooled one.
class PooledCurvature {
 public:
  PooledCurvature(const PooledLayout& at, const double* sums, PriorCurvature prior);

  [[nodiscard]] CurvatureReader reader() const;

  // The share of each column's move that it can trust. A column's C changes by exp(skew eta), so a
  // move that raises it in some pool loses more than its quadratic model says. `slopes` is each
  // move's inner product with the gradient.
  [[nodiscard]] Vector trusted_shares(const DenseView& moves, const Vector& slopes,
                                      const Vector& skews, Executor& executor) const;

  // Each pool's mean of f.
  [[nodiscard]] const DenseMatrix& means() const { return means_; }

 private:
  void add_prior(Range columns, Lane* matrices) const;

  PooledLayout at_;
  const double* sums_;
  PriorCurvature prior_;
  DenseMatrix means_;
  Vector variances_;  // of a typical term, within each pool
  Buffer<float> moments_;
};

}  // namespace expfa::pooled
