#include "expfa/numeric/product.hpp"

#include <algorithm>

namespace expfa {
namespace {

// The accumulators fill three quarters of the registers.
constexpr Index kMostRows = 6;

template <class T>
struct Operands {
  Index depth;
  Coefficients<T> left;
  Panel<const T> right, start;
  Panel<T> out;
};

template <class T, Index Rows, Index Packs>
EXPFA_INLINE void multiply_in_registers(const Operands<T>& o, Index row, Index column) {
  using P = Pack<T>;
  P total[Rows][Packs];
#pragma GCC unroll 8
  for (Index r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
    for (Index c = 0; c < Packs; ++c)
      total[r][c] = P::load(o.start[row + r] + column + c * P::kSize);
  }
  const T* left = o.left.data + row * o.left.row_stride;
  const T* right = o.right.data + column;
  for (Index k = 0; k < o.depth; ++k, left += o.left.depth_stride, right += o.right.stride) {
    P values[Packs];
#pragma GCC unroll 4
    for (Index c = 0; c < Packs; ++c) values[c] = P::load(right + c * P::kSize);
#pragma GCC unroll 8
    for (Index r = 0; r < Rows; ++r) {
      const P coefficient = P::broadcast(left + r * o.left.row_stride);
#pragma GCC unroll 4
      for (Index c = 0; c < Packs; ++c) total[r][c] = fma(coefficient, values[c], total[r][c]);
    }
  }
#pragma GCC unroll 8
  for (Index r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
    for (Index c = 0; c < Packs; ++c) total[r][c].store(o.out[row + r] + column + c * P::kSize);
  }
}

template <class T, Index Packs, Index Rows = kMostRows>
void multiply_band(Operands<T> o, Index row, Index rows, Index column) {
  // Fewer than four rows cannot hide the latency of an FMA, so the last blocks are evened out.
  for (; rows - row >= Rows; row += Rows) {
    const Index rest = rows - row - Rows;
    if (Rows > 4 && rest > 0 && rest < 4 && rows - row > 6) break;
    multiply_in_registers<T, Rows, Packs>(o, row, column);
  }
  if constexpr (Rows > 1) {
    if (row < rows) multiply_band<T, Packs, Rows - 1>(o, row, rows, column);
  }
}

// Inlined beside the other widths, its inner loop would keep the strides on the stack.
template <class T, Index Packs>
EIGEN_DONT_INLINE void multiply_whole_band(const Operands<T>& o, Index rows, Index column) {
  multiply_band<T, Packs>(o, 0, rows, column);
}

template <class T, Index Packs = kBandPacks>
void multiply_bands(const Operands<T>& o, Index rows, Index column, Index width) {
  constexpr Index kBand = Packs * Pack<T>::kSize;
  for (; width - column >= kBand; column += kBand) multiply_whole_band<T, Packs>(o, rows, column);
  if constexpr (Packs > 1) {
    if (column < width) multiply_bands<T, Packs - 1>(o, rows, column, width);
  }
}

}  // namespace

template <class T>
void multiply(Index rows, Index width, Index depth, Coefficients<T> left, Panel<const T> right,
              Panel<const T> start, Panel<T> out) {
  multiply_bands<T>({depth, left, right, start, out}, rows, 0, width);
}

template void multiply(Index, Index, Index, Coefficients<float>, Panel<const float>,
                       Panel<const float>, Panel<float>);
template void multiply(Index, Index, Index, Coefficients<double>, Panel<const double>,
                       Panel<const double>, Panel<double>);

}  // namespace expfa
