// Small symmetric systems, a different one in each SIMD lane, always in double precision.
// A symmetric or lower-triangular matrix is packed by rows: (0,0), (1,0), (1,1), (2,0), ...
#pragma once

#include <algorithm>
#include <span>

#include "expfa/numeric/pack.hpp"

namespace expfa {

using Lane = Pack<double>;

constexpr Index triangle(Index order) { return order * (order + 1) / 2; }
constexpr Index packed(Index a, Index b) { return a >= b ? triangle(a) + b : triangle(b) + a; }

#ifdef EXPFA_KERNEL
// One value from each of `count` places `stride` apart; spare lanes repeat the last.
template <class T>
EXPFA_INLINE Lane gather(const T* from, Index stride = 1, Index count = Lane::kSize) {
  double values[Lane::kSize];
  if (stride == 1 && count >= Lane::kSize) {
    std::copy_n(from, Lane::kSize, values);
  } else {
    for (Index i = 0; i < Lane::kSize; ++i) values[i] = from[std::min(i, count - 1) * stride];
  }
  return Lane::load(values);
}

template <class T>
EXPFA_INLINE void scatter(Lane lane, T* to, Index stride = 1, Index count = Lane::kSize) {
  double values[Lane::kSize];
  lane.store(values);
  for (Index i = 0; i < std::min(count, Lane::kSize); ++i)
    to[i * stride] = static_cast<T>(values[i]);
}
#endif

// Overwrites `matrix` with its Cholesky factor. A pivot that is negative, or under `least_pivot` or
// rounding level, is raised, so that the factor always belongs to a positive definite matrix.
void cholesky(Lane* matrix, Index order, double least_pivot);

// log det of factor factor'
Lane log_determinant(const Lane* factor, Index order);

// vector <- (factor factor')^-1 vector
void cholesky_solve(const Lane* factor, Index order, Lane* vector);

// The same for one system: vector <- matrix^-1 vector.
void solve_positive(std::span<const double> matrix, std::span<double> vector);

// factor <- (factor factor')^-1
void cholesky_invert(Lane* factor, Index order);

}  // namespace expfa
