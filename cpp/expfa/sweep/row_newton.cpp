#include "expfa/sweep/row_newton.hpp"

#include <cmath>

#include "expfa/sweep/partition.hpp"

namespace expfa {

RowNewton::RowNewton(const Model& model, const Layout& layout, double prior, Executor& executor)
    : state(layout.state()),
      sums(layout.rank + layout.row_curvature()),
      direction(layout.state()),
      layout_(layout),
      prior_(prior),
      scratch_(layout.posterior.diagonal ? layout.rank : layout.rank * layout.rank) {
  const Index size = layout.spread();
  // The last element counts the columns.
  const Eigen::ArrayXd totals = sum_panels(executor, model.columns(), size, [&](Range panel) {
    Eigen::ArrayXd part = Eigen::ArrayXd::Zero(size + 1);
    for (Index j = panel.begin; j < panel.end; ++j) {
      const double scale = model.families[j]->predictor_scale(model.coefficients[j][0]);
      if (std::isinf(scale)) continue;
      const double weight = 1 / (scale * scale);
      const double* v = model.coefficients[j] + layout.fixed;
      double* out = part.data();
      for (Index a = 0; a < layout.rank; ++a) {
        for (Index b = 0; !layout.posterior.diagonal && b < a; ++b)
          *out++ += 2 * weight * v[a] * v[b];
        *out++ += weight * v[a] * v[a];
      }
      ++*out;
    }
    return part;
  });
  metric_ = totals.head(size) / std::max(totals[size], 1.0);
}

Lane RowNewton::penalty() {
  const Index q = layout_.rank;
  Lane total = 0.0;
  for (Index a = 0; a < q; ++a) total = fma(state[a], state[a], total);
  if (!layout_.posterior.averaged) return 0.5 * prior_ * total;

  const Lane* spread = state.data() + q;
  for (Index a = 0; a < q; ++a) total += spread[layout_.variance_at(a)] - 1.0;
  if (layout_.posterior.diagonal) {
    for (Index a = 0; a < q; ++a) total -= log(spread[a]);
    return 0.5 * total;
  }
  std::copy_n(spread, triangle(q), scratch_.data());
  cholesky(scratch_.data(), q, 1e-100);
  return 0.5 * (total - log_determinant(scratch_.data(), q));
}

void RowNewton::solve() {
  const Index q = layout_.rank;
  for (Index a = 0; a < q; ++a) direction[a] = sums[a] - prior_ * state[a];
  if (layout_.posterior.diagonal) {
    solve_diagonal(direction.data(), direction.data() + q);
  } else {
    solve_full(direction.data(), direction.data() + q);
  }
  for (Index k = q; k < layout_.state(); ++k) direction[k] -= state[k];
}

void RowNewton::solve_full(Lane* step, Lane* covariance) {
  const Index q = layout_.rank;
  for (Index a = 0, k = 0; a < q; ++a) {
    for (Index b = 0; b <= a; ++b, ++k)
      covariance[k] = b < a ? 0.5 * sums[q + k] : sums[q + k] + prior_;
  }
  // Pivots fall under the prior's only where a likelihood is not concave.
  cholesky(covariance, q, std::max(0.05 * prior_, 1e-30));
  cholesky_solve(covariance, q, step);
  cholesky_invert(covariance, q);
}

// P is taken as D + h c c', where h = sum C and c is the mean of v under C, since tilting the
// columns by exp(v . m) shifts their mean and little else. Sherman-Morrison solves it.
void RowNewton::solve_diagonal(Lane* step, Lane* variances) {
  const Index q = layout_.rank;
  const Lane* squares = sums.data() + q;
  Lane* centre = sums.data() + 2 * q;
  const Lane mass = max(sums[3 * q], Lane(1e-30));
  Lane along = 0.0;
  Lane norm = 0.0;
  for (Index a = 0; a < q; ++a) {
    const Lane square = max(squares[a], Lane(0.0));
    variances[a] = Lane(1.0) / (square + std::max(prior_, 1e-30));
    const Lane inverse = Lane(1.0) / (max(square - centre[a] * centre[a] / mass, 0.01 * square) +
                                      std::max(prior_, 1e-30));
    step[a] *= inverse;
    along = fma(centre[a], step[a], along);
    norm = fma(centre[a] * centre[a], inverse, norm);
    centre[a] *= inverse;
  }
  const Lane correction = along / (mass + norm);
  for (Index a = 0; a < q; ++a) step[a] -= correction * centre[a];
}

Lane RowNewton::movement() const {
  const Index q = layout_.rank;
  Lane shift = 0.0;
  Lane widening = 0.0;
  for (Index a = 0; a < q; ++a) {
    const Index diagonal = layout_.variance_at(a);
    Lane row = metric_[diagonal] * direction[a];
    for (Index b = 0; !layout_.posterior.diagonal && b < a; ++b) {
      row += metric_[packed(a, b)] * direction[b];
    }
    shift = fma(row, direction[a], shift);
    widening += metric_[diagonal] * abs(direction[q + diagonal]);
  }
  return layout_.posterior.averaged ? shift + 0.25 * widening * widening : shift;
}

void RowNewton::change_basis(const double* map, const Lane* fixed_terms) {
  const Index q = layout_.rank;
  const auto entry = [&](Index a, Index b) { return map[a * layout_.terms() + layout_.fixed + b]; };
  const Lane* spread = state.data() + q;
  std::ranges::fill(direction, Lane(0.0));
  for (Index a = 0; a < q; ++a) {
    for (Index k = 0; k < layout_.fixed; ++k)
      direction[a] += map[a * layout_.terms() + k] * fixed_terms[k];
    for (Index b = 0; b < q; ++b) direction[a] += entry(a, b) * state[b];
    if (layout_.posterior.diagonal) {
      for (Index b = 0; b < q; ++b) direction[q + a] += entry(a, b) * entry(a, b) * spread[b];
      continue;
    }
    // Row a of (map S), then of (map S) map'.
    std::fill_n(scratch_.data(), q, Lane(0.0));
    for (Index c = 0; c < q; ++c) {
      for (Index b = 0; b < q; ++b) scratch_[b] += entry(a, c) * spread[packed(b, c)];
    }
    for (Index c = 0; c < q; ++c) {
      for (Index b = 0; b <= a; ++b) direction[q + packed(a, b)] += entry(b, c) * scratch_[c];
    }
  }
  std::swap(state, direction);
}

}  // namespace expfa
