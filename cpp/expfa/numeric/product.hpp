// The one matrix product behind every sweep. Tiles are already laid out as a GEMM packs its
// operands, so a general routine would spend most of its time copying them.
#pragma once

#include "expfa/numeric/pack.hpp"

namespace expfa {

#ifdef EXPFA_KERNEL
// How many packs of a row a product keeps in registers: an eighth of them.
#if defined(EIGEN_VECTORIZE_AVX512) || defined(__aarch64__)
constexpr Index kBandPacks = 4;
#else
constexpr Index kBandPacks = 2;
#endif
#endif

// Rows of contiguous values; a stride of 0 repeats one row.
template <class T>
struct Panel {
  T* data = nullptr;
  Index stride = 0;

  T* operator[](Index row) const { return data + row * stride; }
};

// Scalars, at any spacing.
template <class T>
struct Coefficients {
  const T* data;
  Index row_stride, depth_stride;
};

// out[r] = start[r] + sum_k left(r, k) right[k], for `rows` rows of `width` values.
// `width` is a multiple of the pack size, and `start` may be `out`.
template <class T>
void multiply(Index rows, Index width, Index depth, Coefficients<T> left, Panel<const T> right,
              Panel<const T> start, Panel<T> out);

// out[r] += sum_k left(r, k) right[k]
template <class T>
void multiply_add(Index rows, Index width, Index depth, Coefficients<T> left, Panel<const T> right,
                  Panel<T> out) {
  multiply(rows, width, depth, left, right, {out.data, out.stride}, out);
}

}  // namespace expfa
