#include "expfa/optimiser/expansion.hpp"

#include "expfa/sweep/partition.hpp"

namespace expfa {
namespace {

// Keeps a rotation between two equally certain factors, which changes nothing, from being taken.
constexpr double kRotationDamping = 0.03;
// The pairs' steps are worked out one by one, which holds only while together they are short.
constexpr double kLongestShear = 0.3;

// Diagonal posteriors follow only a diagonal T. Off the diagonal, T takes a Newton step on the
// bound, in which (T_ab, T_ba) is nearly independent of every other pair. `posteriors` holds the
// rows' mean of (P - I) S, and below it that of the diagonal of P - I.
Stretch diagonal_stretch(const DenseMatrix& covariance, const DenseMatrix& ridge,
                         const DenseMatrix& posteriors) {
  const Index q = covariance.rows();
  const Vector variance = covariance.diagonal();
  const Vector k = ridge.diagonal();
  const Vector squares = 2 * variance / (1 + (1 + 4 * k * variance).sqrt());
  const double gain = (variance + k - variance / squares - k * squares - squares.log()).sum() / 2;

  const Vector information = posteriors.row(q);
  const Vector spread = 1 / (1 + information);
  const Vector means = (variance - spread).max(0);
  const DenseMatrix gradient = covariance - ridge - posteriors.topRows(q);
  const auto own = [&](Index a, Index b) { return means[b] + spread[b] * information[a] + k[a]; };
  const auto damped = [](double x) { return x * (1 + kRotationDamping) + kRotationDamping; };
  DenseMatrix shear = DenseMatrix::Zero(q, q);
  for (Index a = 0; a < q; ++a) {
    for (Index b = 0; b < q; ++b) {
      if (a == b) continue;
      const double both = std::min(means[a] + means[b], std::sqrt(own(a, b) * own(b, a)));
      shear(a, b) = (damped(own(b, a)) * gradient(a, b) - both * gradient(b, a)) /
                    (damped(own(a, b)) * damped(own(b, a)) - both * both);
    }
  }
  shear /= std::max(1.0, std::sqrt(Spectrum(cross(shear, shear)).values[q - 1]) / kLongestShear);
  // The Cayley form keeps the rotating part of the step a true rotation.
  const DenseMatrix identity = DenseMatrix::Identity(q, q);
  const DenseMatrix mixing = times(inverse(identity - shear / 2), identity + shear / 2);
  return {mixing * squares.sqrt().matrix().asDiagonal(),
          gain + shear.cwiseProduct(gradient).sum() / 2};
}

// What diagonal_stretch asks about the posteriors, summed over rows.
DenseMatrix posterior_sums(const Model& swept, const SumsLayout& at, const double* sums,
                           Executor& executor) {
  const Index q = swept.rank;
  const Eigen::Map<const DenseMatrix> vectors(sums, at.vectors, at.columns);
  const Eigen::Map<const DenseMatrix> coefficients(swept.coefficients.data, at.columns, at.terms);
  return sum_panels(executor, at.columns, 2 * q, [&](Range panel) {
    const auto v = coefficients.block(panel.begin, swept.fixed, panel.size(), q);
    const auto curvature = vectors.middleCols(panel.begin, panel.size());
    DenseMatrix part(q + 1, q);
    part.topRows(q) =
        cross(v, v.cwiseProduct(curvature.middleRows(at.statistics - q, q).transpose()));
    part.row(q) = times(curvature.row(at.curvature).cwiseAbs(), v.cwiseAbs2());
    return part;
  });
}

}  // namespace

DenseMatrix loading_ridge(const LoadingPrior& prior, const Parameters& parameters, Range columns) {
  const DenseMatrix v = parameters.loadings().middleRows(columns.begin, columns.size());
  const Eigen::Map<const Eigen::VectorXd> precisions(&prior.precisions[columns.begin], v.rows());
  return cross(v, precisions.asDiagonal() * v);
}

// Each eigenvector of the whitened ridge has a scale a of its own.
Stretch best_stretch(const DenseMatrix& covariance, const DenseMatrix& ridge, FactorPrior factors) {
  const Spectrum spread(covariance);
  const Vector roots = spread.values.max(1e-12 * std::max(spread.values.maxCoeff(), 1e-80)).sqrt();
  const DenseMatrix root = spread.with(roots);
  const Spectrum whitened(times(times(root, ridge), root));
  const Vector k = whitened.values.max(0);
  Vector squares = Vector::Ones(k.size());
  if (factors.integrated) {  // minimises 1 / a^2 + log a^2 + k a^2
    squares = 2 / (1 + (1 + 4 * k).sqrt());
  } else if (k.maxCoeff() > 0) {  // minimises precision / a^2 + k a^2
    squares = (factors.precision / k.max(1e-12 * k.maxCoeff())).sqrt();
  }
  const double before = factors.precision * covariance.trace() + ridge.trace();
  const double after = (factors.precision / squares + k * squares).sum();
  const double entropy = factors.integrated ? (roots.square() * squares).log().sum() : 0;
  return {times(root, whitened.with(squares.sqrt())), (before - after - entropy) / 2};
}

Expansion expand(const LoadingPrior& prior, Freedom freedom, const Objective& objective,
                 const Model& swept, const double* sums, Parameters& parameters,
                 Executor& executor) {
  const SumsLayout at(swept, objective.layout(swept));
  DenseMatrix posteriors;
  if (objective.diagonal && swept.rank > 0) posteriors = posterior_sums(swept, at, sums, executor);
  return expand(prior, freedom, objective.factors, sums + at.moments(), posteriors, parameters,
                executor);
}

Expansion expand(const LoadingPrior& prior, Freedom freedom, FactorPrior factors,
                 const double* summed_moments, const DenseMatrix& posteriors,
                 Parameters& parameters, Executor& executor) {
  const Index fixed = parameters.model().fixed;
  const Index q = parameters.model().rank;
  const Index terms = fixed + q;
  const double n = summed_moments[0];
  if (q == 0 || n == 0) return {};
  DenseMatrix moments =
      Eigen::Map<const DenseMatrix>(summed_moments, terms, terms).selfadjointView<Eigen::Lower>();
  moments /= n;

  DenseMatrix slopes = DenseMatrix::Zero(q, fixed);
  if (const Index k = freedom.shifts; k > 0) {
    slopes.leftCols(k) = times(moments.bottomLeftCorner(q, k),
                               Spectrum(moments.topLeftCorner(k, k)).pseudo_inverse(1e-10));
  }
  const DenseMatrix explained = times(slopes, moments.topRightCorner(fixed, q));
  const DenseMatrix covariance = moments.bottomRightCorner(q, q) - explained;
  const DenseMatrix ridge = sum_panels(executor, parameters.columns(), q, [&](Range panel) {
    return DenseMatrix(loading_ridge(prior, parameters, panel) / n);
  });

  Stretch stretch{DenseMatrix::Identity(q, q), 0};
  if (freedom.stretch == Freedom::kScales) {
    stretch =
        best_stretch(covariance.diagonal().asDiagonal(), ridge.diagonal().asDiagonal(), factors);
    stretch.matrix = DenseMatrix(stretch.matrix.diagonal().asDiagonal());  // zeros stay exact
  } else if (freedom.stretch == Freedom::kAny) {
    stretch = posteriors.size() > 0 ? diagonal_stretch(covariance, ridge, posteriors / n)
                                    : best_stretch(covariance, ridge, factors);
  }

  DenseMatrix fold(q, terms);  // z = fold (1, covariates, new z)
  fold << slopes, stretch.matrix;
  for_each_panel(executor, parameters.columns(), terms, [&](Range panel) {
    DenseMap all = parameters.coefficients();
    auto rows = all.middleRows(panel.begin, panel.size());
    const DenseMatrix folded = times(rows.rightCols(q), fold);
    rows.leftCols(fixed) += folded.leftCols(fixed);
    rows.rightCols(q) = folded.rightCols(q);
  });
  const DenseMatrix shrink = inverse(stretch.matrix);
  Expansion expansion{DenseMatrix(q, terms)};
  expansion.basis << -times(shrink, slopes), shrink;
  expansion.gain = n * (std::max(stretch.gain, 0.0) + factors.precision * explained.trace() / 2);
  return expansion;
}

}  // namespace expfa
