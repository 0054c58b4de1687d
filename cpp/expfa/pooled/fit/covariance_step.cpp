#include "expfa/pooled/fit/covariance_step.hpp"

#include <cmath>
#include <numeric>

namespace expfa::pooled {
namespace {

Squares symmetric_squares(const double* lower, Index count, Index order) {
  Squares result = Eigen::Map<const DenseMatrix>(lower, count, order * order);
  for (Index k = 0; k < count; ++k) {
    DenseMap own = square(result, k, order);
    for (Index a = 0; a < order; ++a) {
      for (Index b = 0; b < a; ++b) own(b, a) = own(a, b);
    }
  }
  return result;
}

// tr(A B), pair by pair.
Vector traces(const Squares& a, const Squares& b) { return a.cwiseProduct(b).rowwise().sum(); }

}  // namespace

void step_row_shapes(const PooledLayout& at, const double* totals, Pooling& pooling) {
  std::vector<Index> all(at.rank);
  std::iota(all.begin(), all.end(), 0);
  const Squares precisions = symmetric_squares(totals + at.row_precision(0), at.row_pools, at.rank);
  const Squares shapes = inverse_shapes(precisions, at.rank, all);
  for (Index s = 0; s < at.row_pools; ++s) {
    if (precisions(s, 0) > 0) pooling.row_shapes.row(s) = shapes.row(s);  // or it has no rows
  }
}

// Given the precisions H_j, the best shape is the inverse of the sum of d_j H_j, and the best scale
// is d_j = size / tr(D H_j).
Vector step_column_covariances(const Population& population, const ColumnPrior& earlier,
                               const ColumnPrior& prior, const PooledLayout& at, const double* sums,
                               double share, Pooling& pooling) {
  const auto size = static_cast<double>(population.terms.size());
  const Index pools = at.column_pools;
  const Squares old = pooling.column_shapes;
  const Squares of_data =
      symmetric_squares(sums + at.moments() + at.column_precision(0), pools, at.terms);
  const Vector sizes = (log_determinants(old, at.terms, population.terms) / size).exp();
  const Squares inverses =
      sizes.inverse().matrix().asDiagonal() * inverse_shapes(old, at.terms, population.terms);
  // The prior's part of the precision is replaced whole, or the next prior would chase its lag.
  DenseMatrix of_prior(1, old.cols());
  square(of_prior, 0, at.terms) =
      (prior.slope_precision() - (1 - share) * earlier.slope_precision()) / share;

  Vector members = Vector::Zero(pools);
  Vector slope_weights = members;
  Vector intercept_weights = members;
  const auto for_each_column = [&](const auto& visit) {
    for (Index j = 0; j < at.columns; ++j) {
      if (population.counted[j] == 0) continue;
      visit(j, pooling.column_pools[j], pooling.column_scales[j],
            std::pow(population.units[j], -2));
    }
  };
  for_each_column([&](Index j, Index t, double scale, double weight) {
    ++members[t];
    slope_weights[t] += scale * weight;
    intercept_weights[t] += scale * prior.intercept_precision(j);
  });
  Squares precisions = of_data;
  for (Index t = 0; t < pools; ++t) {
    precisions.row(t) += slope_weights[t] * of_prior.row(0);
    precisions(t, 0) += intercept_weights[t];
    precisions.row(t) =
        share * precisions.row(t) + ((1 - share) * members[t] + 1e-12) * inverses.row(t);
  }
  pooling.column_shapes = inverse_shapes(precisions, at.terms, population.terms);

  // A column's own sum was taken with the old shape. It is taken to change as its pool's does.
  const Squares& shapes = pooling.column_shapes;
  const Vector growth = traces(shapes, of_data).max(0) / (traces(old, of_data).abs() + 1e-300);
  const Vector kept = traces(shapes, inverses);
  const DenseMatrix with_prior = times(shapes, of_prior.transpose());
  Vector widening = Vector::Zero(at.columns);
  for_each_column([&](Index j, Index t, double scale, double weight) {
    const double before = std::max(sums[at.of(at.variance_slope(), j)], 0.0);
    const double best = growth[t] * before + weight * with_prior(t, 0) +
                        prior.intercept_precision(j) * shapes(t, 0);
    pooling.column_scales[j] = size / (share * best + (1 - share) * kept[t] / scale);
    widening[j] = (pooling.column_scales[j] * growth[t] - scale) * before /
                  (std::abs(sums[at.of(at.curvature, j)]) + 1e-300);
  });
  return widening;
}

}  // namespace expfa::pooled
