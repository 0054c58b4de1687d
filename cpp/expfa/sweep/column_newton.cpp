#include "expfa/sweep/column_newton.hpp"

namespace expfa {
namespace {

constexpr double kTiny = 1e-200;

void solve_full(Index d, Lane* curvature, const Lane* prior, Lane* step) {
  for (Index a = 0; a < d; ++a) {
    // The ridge keeps the step finite along directions that the data says nothing about.
    curvature[packed(a, a)] = abs(curvature[packed(a, a)] + prior[a]) * (1 + 1e-12);
  }
  cholesky(curvature, d, kTiny);
  cholesky_solve(curvature, d, step);
}

// The terms are taken as uncorrelated once centred on their mean under the weights C.
void solve_diagonal(const Layout& layout, Lane* curvature, const Lane* prior, Lane* step) {
  const Index d = layout.terms();
  const Lane mass = max(abs(curvature[0]), Lane(kTiny));
  Lane intercept = step[0] / mass;
  for (Index a = 1; a < d; ++a) {
    const Lane square = abs(curvature[d + a] +
                            (a < layout.fixed ? Lane(0.0) : curvature[2 * d + a - layout.fixed]));
    const Lane centre = curvature[a] / mass;
    const Lane variance = max(square - centre * curvature[a], 0.01 * square) + prior[a] + kTiny;
    step[a] = (step[a] - centre * step[0]) / variance;
    intercept -= centre * step[a];
  }
  step[0] = intercept;
}

}  // namespace

void solve_columns(const Model& model, const Layout& layout, const double* sums,
                   Panel<const double> prior, const ColumnSteps& out, Executor& executor) {
  const SumsLayout at(model, layout);
  const Index d = layout.terms();
  const Range columns{0, at.columns};
  const auto flops = static_cast<double>(at.columns * layout.column_curvature() * (d + 50));
  executor.parallel_for(ceil_div(at.columns, kStripColumns), flops, [&](Index task) {
    Buffer<Lane> curvature(layout.column_curvature());
    Buffer<Lane> precision(d);
    Buffer<Lane> step(d);
    const Range strip = columns.piece(task, kStripColumns);
    // Too many vectors are read side by side for the hardware to follow.
    for (Index k = at.gradient; k < at.statistics; ++k) {
      for (Index j = strip.begin; j < strip.end; j += 8) prefetch(sums + k * at.columns + j);
    }
    strip.for_each_piece(Lane::kSize, [&](Range group) {
      const Index j = group.begin;
      const auto vector = [&](Index k) {
        return gather(sums + k * at.columns + j, 1, group.size());
      };
      const auto read = [&](Panel<const double> from, Index a) {
        return gather(from[j] + a, from.stride, group.size());
      };
      const auto write = [&](const Buffer<Lane>& values, Panel<double> to) {
        for (Index a = 0; a < d; ++a) scatter(values[a], to[j] + a, to.stride, group.size());
      };
      for (Index k = 0; k < std::ssize(curvature); ++k) curvature[k] = vector(at.curvature + k);
      for (Index a = 0; a < d; ++a) {
        precision[a] = read(prior, a);
        step[a] = vector(at.gradient + a) - precision[a] * read(model.coefficients, a);
      }
      write(step, out.gradient);
      if (layout.posterior.diagonal) {
        solve_diagonal(layout, curvature.data(), precision.data(), step.data());
      } else {
        solve_full(d, curvature.data(), precision.data(), step.data());
      }
      write(step, out.step);
    });
  });
}

}  // namespace expfa
