// Starting points. Each is finite and small, so that no data can make it fail.
#pragma once

#include "expfa/optimiser/optimiser.hpp"

namespace expfa {

// Outliers must not become factors, but clipping hard biases the residuals of rare counts.
constexpr double kUsualClip = 10;

// How far the optimiser should go from the columns' means to the null model: roughly the best one
// without factors. max_iter is 0 if the means are that model.
SolverOptions null_model_effort(const Model& at_means, bool has_offsets);

// Makes loadings for a null model.
class Starts {
 public:
  // From a basis to R'R basis, for the null model's residuals R. A table on disk supplies its own.
  using Product = std::function<DenseMatrix(const DenseMatrix&)>;

  // `sums` are the null model's, over one row in `stride(rows)`.
  Starts(const Model& null, std::span<const ColumnStats> columns,
         std::span<const double> predictor_scales, const double* sums);

  static Index stride(Index rows);
  [[nodiscard]] Index columns() const { return std::ssize(units_); }
  // How many standard normal draws `spectral` needs for each column.
  [[nodiscard]] Index draws(Index rank) const;

  // From loadings of the standardised residuals to those of the predictors.
  [[nodiscard]] DenseMatrix loadings(DenseMatrix standardised) const;
  // From the leading eigenvectors of the residuals, by block Lanczos.
  [[nodiscard]] DenseMatrix spectral(DenseMatrix block, Index rank, const Product& product,
                                     Executor& executor) const;

 private:
  double rows_ = 0;
  std::vector<double> units_, scales_;
};

}  // namespace expfa
