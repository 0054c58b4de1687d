#include "expfa/numeric/lanes.hpp"

namespace expfa {
namespace {

EXPFA_INLINE Lane dot(const Lane* a, const Lane* b, Index size) {
  Lane even = 0.0;
  Lane odd = 0.0;
  Index k = 0;
  for (; k + 1 < size; k += 2) {
    even = fma(a[k], b[k], even);
    odd = fma(a[k + 1], b[k + 1], odd);
  }
  if (k < size) even = fma(a[k], b[k], even);
  return even + odd;
}

}  // namespace

void cholesky(Lane* matrix, Index order, double least_pivot) {
  for (Index b = 0; b < order; ++b) {
    Lane* row = matrix + triangle(b);
    const Lane least = max(1e-14 * abs(row[b]), Lane(least_pivot));
    row[b] = sqrt(max(abs(row[b] - dot(row, row, b)), least));
    const Lane inverse = Lane(1.0) / row[b];
    for (Index a = b + 1; a < order; ++a) {
      Lane* below = matrix + triangle(a);
      below[b] = (below[b] - dot(below, row, b)) * inverse;
    }
  }
}

Lane log_determinant(const Lane* factor, Index order) {
  Lane total = 0.0;
  for (Index a = 0; a < order; a += 2) {
    total += log(factor[packed(a, a)] * (a + 1 < order ? factor[packed(a + 1, a + 1)] : Lane(1.0)));
  }
  return 2.0 * total;
}

void cholesky_solve(const Lane* factor, Index order, Lane* vector) {
  for (Index a = 0; a < order; ++a) {
    const Lane* row = factor + triangle(a);
    vector[a] = (vector[a] - dot(row, vector, a)) / row[a];
  }
  for (Index a = order - 1; a >= 0; --a) {
    const Lane* row = factor + triangle(a);
    vector[a] = vector[a] / row[a];
    for (Index b = 0; b < a; ++b) vector[b] -= row[b] * vector[a];
  }
}

void solve_positive(std::span<const double> matrix, std::span<double> vector) {
  Buffer<Lane> factor(matrix.begin(), matrix.end());
  Buffer<Lane> solution(vector.begin(), vector.end());
  cholesky(factor.data(), std::ssize(vector), 1e-200);
  cholesky_solve(factor.data(), std::ssize(vector), solution.data());
  std::ranges::transform(solution, vector.begin(), [](Lane lane) { return largest(lane); });
}

void cholesky_invert(Lane* factor, Index order) {
  // L^-1, row by row: row a is -(sum_k L_ak row k) / L_aa.
  for (Index a = 0; a < order; ++a) {
    Lane* row = factor + triangle(a);
    row[a] = Lane(1.0) / row[a];
    for (Index k = 0; k < a; ++k) {
      const Lane* above = factor + triangle(k);
      const Lane scale = -row[k] * row[a];
      for (Index b = 0; b < k; ++b) row[b] = fma(scale, above[b], row[b]);
      row[k] = scale * above[k];
    }
  }
  // L^-T L^-1: row a is sum_(k >= a) L^-1_ka row k.
  for (Index a = 0; a < order; ++a) {
    Lane* row = factor + triangle(a);
    const Lane diagonal = row[a];
    for (Index b = 0; b <= a; ++b) row[b] *= diagonal;
    for (Index k = a + 1; k < order; ++k) {
      const Lane* below = factor + triangle(k);
      for (Index b = 0; b <= a; ++b) row[b] = fma(below[a], below[b], row[b]);
    }
  }
}

}  // namespace expfa
