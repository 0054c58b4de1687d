#include "expfa/optimiser/folding.hpp"

#include <cmath>

namespace expfa {
namespace {

// The Cholesky factor, which is not finite unless the matrix is positive definite.
DenseMatrix lower_root(const DenseView& matrix) {
  DenseMatrix root = DenseMatrix::Zero(matrix.rows(), matrix.rows());
  for (Index a = 0; a < root.rows(); ++a) {
    for (Index b = 0; b <= a; ++b) {
      const double rest = matrix(a, b) - root.row(a).head(b).dot(root.row(b).head(b));
      root(a, b) = a == b ? rest / std::sqrt(rest) : rest / root(b, b);
    }
  }
  return root;
}

}  // namespace

Folding::Folding(const Parameters& parameters, Index group)
    : group_(group),
      model_(parameters.model()),
      map_(DenseMatrix::Identity(parameters.terms(), parameters.terms())) {
  const Index columns = parameters.group_columns();
  const auto factors = parameters.factors(group);
  map_.bottomRows(model_.rank) << factors.leftCols(model_.fixed),
      lower_root(factors.rightCols(model_.rank));
  coefficients_ = times(parameters.coefficients().middleRows(group * columns, columns), map_);
  model_.families = model_.families.subspan(group * columns, columns);
  model_.family_params.data = model_.family_params[group * columns];
}

Model Folding::model() const {
  Model folded = model_;
  folded.coefficients.data = coefficients_.data();
  return folded;
}

DenseMatrix Folding::basis_from(const Folding& before, const DenseMatrix& basis) const {
  DenseMatrix moved = before.map_;
  if (basis.size() > 0) {
    moved.bottomRows(model_.rank) =
        times(basis.middleRows(group_ * model_.rank, model_.rank), before.map_);
  }
  return times(inverse(map_).bottomRows(model_.rank), moved);
}

void Folding::unfold(const double* folded, const SumsLayout& all, double* sums) const {
  const Index p = model_.columns();
  const Index d = all.terms;
  const Eigen::Map<const DenseMatrix> from(folded, all.vectors, p);
  DenseMap every(sums, all.vectors, all.columns);
  auto to = every.middleCols(group_ * p, p);
  to = from;
  to.middleRows(all.gradient, d) = times(map_, from.middleRows(all.gradient, d));

  // map C map', for all columns side by side. Each product leaves the other index outermost.
  DenseMatrix square(d, d * p);
  for (Index a = 0; a < d; ++a) {
    for (Index b = 0; b < d; ++b) {
      square.row(a).segment(b * p, p) = from.row(all.curvature + packed(a, b));
    }
  }
  const DenseMatrix half = times(map_, square);
  for (Index a = 0; a < d; ++a) {
    to.middleRows(all.curvature + triangle(a), a + 1) =
        times(map_.topRows(a + 1), Eigen::Map<const DenseMatrix>(&half(a, 0), d, p));
  }

  const DenseMatrix moments =
      Eigen::Map<const DenseMatrix>(folded + from.size(), d, d).selfadjointView<Eigen::Lower>();
  DenseMap(sums + all.moments() + group_ * d * d, d, d) =
      times(map_, times(map_, moments).transpose());
}

}  // namespace expfa
