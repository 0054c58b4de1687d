#include "expfa/optimiser/tilt.hpp"

#include "expfa/numeric/algebra.hpp"

namespace expfa {
namespace {

Index maximised_params(const Family& family) {
  return family.has_density() ? family.parameter_count() : 0;
}

}  // namespace

void read_slopes(const Model& model, const SumsLayout& at, const double* sums,
                 double* of_coefficients, double* of_params) {
  const Eigen::Map<const DenseMatrix> vectors(sums, at.vectors, at.columns);
  DenseMap(of_coefficients, at.columns, at.terms) =
      vectors.middleRows(at.gradient, at.terms).transpose();
  DenseMap params(of_params, at.columns, model.family_params.stride);
  params.setZero();
  for (Index j = 0; j < at.columns; ++j) {
    for (Index k = 0; k < maximised_params(*model.families[j]); ++k) {
      params(j, k) = vectors(at.statistics + k, j);
    }
  }
}

double apply_tilt(const Model& model, const SumsLayout& at, const double* on_coefficients,
                  const double* on_params, double* sums) {
  const Eigen::Map<const DenseMatrix> tilt(on_coefficients, at.columns, at.terms);
  const Eigen::Map<const DenseMatrix> coefficients(model.coefficients.data, at.columns, at.terms);
  const Panel<const double> params{on_params, model.family_params.stride};
  DenseMap vectors(sums, at.vectors, at.columns);
  vectors.middleRows(at.gradient, at.terms) += tilt.transpose();
  double value = tilt.cwiseProduct(coefficients).sum();
  for (Index j = 0; j < at.columns; ++j) {
    for (Index k = 0; k < maximised_params(*model.families[j]); ++k) {
      vectors(at.statistics + k, j) += params[j][k];
      value += params[j][k] * model.family_params[j][k];
    }
  }
  // The expansion's gradient is E z u' less its prior value, to which the tilt adds V' tilt.
  const DenseMatrix pull = cross(coefficients.rightCols(model.rank), tilt);
  const auto on_factors = pull.rightCols(model.rank);
  DenseMap moments(sums + at.moments(), at.terms, at.terms);
  moments.bottomLeftCorner(model.rank, model.fixed) += pull.leftCols(model.fixed);
  moments.bottomRightCorner(model.rank, model.rank) += (on_factors + on_factors.transpose()) / 2;
  return value;
}

}  // namespace expfa
