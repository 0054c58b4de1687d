#include "expfa/fitted/derivatives.hpp"

namespace expfa {
namespace {

// Parameters are logarithms or on the link's scale. This balances truncation against rounding.
constexpr double kStep = 1e-4;

Eigen::Map<Vector> as_array(Buffer<double>& values) { return {values.data(), std::ssize(values)}; }

}  // namespace

Derivatives::Derivatives(Index size, Index most_params)
    : probe(size),
      score(most_params, probe.width),
      equation(score),
      slope_drop(score),
      equation_drop(score),
      stiffness(most_params, most_params) {}

// (w (x - mean)^2 / variance - 1) / 2, with the predictor shifted.
Vector Derivatives::pearson_equation(const Family& family, const double* params, double shift) {
  const Vector predictor = as_array(probe.mean);
  as_array(probe.mean) += shift;
  family.moments(probe.entries(params));
  as_array(probe.mean) = predictor;
  const auto weight = as_array(probe.weight);
  const Vector squares = (as_array(probe.x) - as_array(probe.value)).square();
  return (weight > 0).select((weight * squares / as_array(probe.slope) - 1) / 2, 0);
}

void Derivatives::evaluate(const Family& family, const double* params) {
  const Index count = family.parameter_count();
  std::vector<double> moved(params, params + count);
  Vector statistics(family.statistics_size());
  for (DenseMatrix* matrix : {&score, &slope_drop, &stiffness}) matrix->setZero();
  for (Index k = 0; k < count; ++k) {
    for (const double step : {kStep, -kStep}) {
      moved[k] = params[k] + step;
      statistics = 0;
      probe.terms(family, moved.data(), statistics.data());
      score.row(k).array() += as_array(probe.value).transpose() * (0.5 / step);
      slope_drop.row(k).array() -= as_array(probe.slope).transpose() * (0.5 / step);
      stiffness.col(k).head(count).array() -= statistics.head(count) * (0.5 / step);
    }
    moved[k] = params[k];
  }
  equation = score;
  equation_drop = slope_drop;
  if (!family.has_density()) {
    equation.row(0) = pearson_equation(family, params, 0);
    equation_drop.row(0) =
        (pearson_equation(family, params, -kStep) - pearson_equation(family, params, kStep)) /
        (2 * kStep);
  }
  probe.terms(family, params);
}

}  // namespace expfa
