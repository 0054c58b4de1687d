#include "expfa/fit/start.hpp"

#include "expfa/fit/identification.hpp"
#include "expfa/sweep/partition.hpp"

namespace expfa {
namespace {

// The null model only places the residuals and the bounds.
constexpr double kNullTolerance = 1e-2;
constexpr Index kNullSweeps = 12;

constexpr Index kInformationRows = 512;
constexpr Index kOversampling = 6, kKrylovSteps = 3;
// A column that says little is shrunk, as by a prior worth this much information.
constexpr double kStartShrinkage = 10;
// No column's loadings are longer, in units of its predictor's scale.
constexpr double kLongestStart = 2;

// a' b and a b for a tall a, with the same bits on any number of threads.
DenseMatrix tall_cross(const DenseView& a, const DenseView& b, Executor& executor) {
  return sum_panels(executor, a.rows(), a.cols() + b.cols(), [&](Range rows) {
    return cross(a.middleRows(rows.begin, rows.size()), b.middleRows(rows.begin, rows.size()));
  });
}

DenseMatrix tall_times(const DenseView& a, const DenseView& b, Executor& executor) {
  DenseMatrix result(a.rows(), b.cols());
  for_each_panel(executor, a.rows(), a.cols() + b.cols(), [&](Range rows) {
    const DenseMatrix part = times(a.middleRows(rows.begin, rows.size()), b);
    std::copy_n(part.data(), part.size(), result.data() + rows.begin * b.cols());
  });
  return result;
}

// The `count` leading eigenvectors as columns, each over the root of floored(its eigenvalue).
template <class Floored>
DenseMatrix scaled_leading(const Spectrum& spectrum, Index count, const Floored& floored) {
  const Index n = spectrum.values.size();
  DenseMatrix result = DenseMatrix::Zero(n, count);
  for (Index k = 0; k < std::min(count, n); ++k) {
    const double root = std::sqrt(floored(spectrum.values[n - 1 - k]));
    for (Index i = 0; i < n; ++i) result(i, k) = spectrum.axes(n - 1 - k, i) / root;
  }
  return result;
}

// An orthonormal basis of what `block` adds to `basis`. The second round removes the rounding.
DenseMatrix new_directions(DenseMatrix block, const DenseView& basis, Executor& executor) {
  double least = 1e-10 * block.squaredNorm();
  for (int round = 0; round < 2 && block.size() > 0; ++round, least = 1e-10) {
    if (basis.size() > 0) block -= tall_times(basis, tall_cross(basis, block, executor), executor);
    const Spectrum spectrum(tall_cross(block, block, executor));
    const Index kept = (spectrum.values > least).count();
    block = tall_times(block, scaled_leading(spectrum, kept, std::identity{}), executor);
  }
  return block;
}

}  // namespace

SolverOptions null_model_effort(const Model& at_means, bool has_offsets) {
  const bool climbs = at_means.fixed > 1 || has_offsets || at_means.family_params.stride > 0;
  return {.max_iter = climbs ? kNullSweeps : 0, .tol = kNullTolerance};
}

// Standardised residuals have covariance I + D V V' D, where D^2 is a row's information.
Starts::Starts(const Model& null, std::span<const ColumnStats> columns,
               std::span<const double> predictor_scales, const double* sums)
    : units_(columns.size()), scales_(predictor_scales.begin(), predictor_scales.end()) {
  const SumsLayout at(null, {null, {}});
  for (const ColumnStats& column : columns) rows_ = std::max(rows_, column.count);
  for (Index j = 0; j < at.columns; ++j) {
    if (null.families[j]->is_degenerate(columns[j])) continue;
    const double information =
        std::abs(sums[at.of(at.curvature, j)]) / std::max(sums[at.moments()], 1.0);
    const double shrinkage = kStartShrinkage / rows_ / (scales_[j] * scales_[j]);
    units_[j] = std::sqrt(information) / (information + shrinkage + 1e-300);
  }
}

Index Starts::stride(Index rows) { return std::max<Index>(1, rows / kInformationRows); }

Index Starts::draws(Index rank) const { return std::min(columns(), rank + kOversampling); }

DenseMatrix Starts::loadings(DenseMatrix standardised) const {
  for (Index j = 0; j < columns(); ++j) {
    const double length = standardised.row(j).norm() * units_[j] / scales_[j];
    standardised.row(j) *= units_[j] / std::max(length / kLongestStart, 1.0);
  }
  return standardised;
}

DenseMatrix Starts::spectral(DenseMatrix block, Index rank, const Product& product,
                             Executor& executor) const {
  DenseMatrix basis(columns(), kKrylovSteps * block.cols());
  DenseMatrix images(basis.rows(), basis.cols());
  Index found = 0;
  for (Index step = 0; step < kKrylovSteps; ++step) {
    block = new_directions(std::move(block), basis.leftCols(found), executor);
    if (block.size() == 0) break;
    basis.middleCols(found, block.cols()) = block;
    block = product(block);
    images.middleCols(found, block.cols()) = block;
    found += block.cols();
  }
  if (found == 0) return DenseMatrix::Zero(columns(), rank);
  // The Ritz vectors, multiplied once more by the matrix and scaled to sqrt(eigenvalue).
  const Spectrum ritz(tall_cross(basis.leftCols(found), images.leftCols(found), executor));
  const double least = 1e-6 * ritz.values[found - 1] + 1e-300;
  const auto floored = [&](double value) { return std::max(value, least) * rows_; };
  DenseMatrix leading =
      tall_times(images.leftCols(found), scaled_leading(ritz, rank, floored), executor);
  // Rounding picks an eigenvector's sign, which would decide how Adam's draws fall.
  apply_signs(signs(leading), leading);
  return loadings(std::move(leading));
}

}  // namespace expfa
