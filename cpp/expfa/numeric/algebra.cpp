#include "expfa/numeric/algebra.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>

#include "expfa/numeric/product.hpp"

namespace expfa {

namespace {

DenseMatrix small_product(Index rows, Coefficients<double> left, const DenseView& right) {
  DenseMatrix out(rows, right.cols());
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < right.cols(); ++j) {
      double total = 0;
      for (Index k = 0; k < right.rows(); ++k) {
        total += left.data[i * left.row_stride + k * left.depth_stride] * right(k, j);
      }
      out(i, j) = total;
    }
  }
  return out;
}

// One side is always thin here, which the tiles' product handles better than a general one.
DenseMatrix product(Index rows, Coefficients<double> left, const DenseView& right) {
  constexpr Index kSize = Pack<double>::kSize;
  constexpr Index kDepth = 64;    // of the part of `right` that stays in the cache
  constexpr Index kSmall = 1500;  // multiplications that cost less than the buffers below
  if (rows * right.size() <= kSmall) return small_product(rows, left, right);
  const Index whole = right.cols() / kSize * kSize;
  const Index rest = right.cols() - whole;
  DenseMatrix out = DenseMatrix::Zero(rows, right.cols());
  DenseMatrix out_edge = DenseMatrix::Zero(rest > 0 ? rows : 0, kSize);
  DenseMatrix edge = DenseMatrix::Zero(std::min(kDepth, right.rows()), kSize);
  for (Index k = 0; k < right.rows(); k += kDepth) {
    const Index depth = std::min(kDepth, right.rows() - k);
    const Coefficients<double> part{left.data + k * left.depth_stride, left.row_stride,
                                    left.depth_stride};
    multiply_add<double>(rows, whole, depth, part,
                         {right.data() + k * right.outerStride(), right.outerStride()},
                         {out.data(), out.cols()});
    edge.topLeftCorner(depth, rest) = right.block(k, whole, depth, rest);
    multiply_add<double>(out_edge.rows(), kSize, depth, part, {edge.data(), kSize},
                         {out_edge.data(), kSize});
  }
  if (rest > 0) out.rightCols(rest) = out_edge.leftCols(rest);
  return out;
}

}  // namespace

DenseMatrix times(const DenseView& a, const DenseView& b) {
  return product(a.rows(), {a.data(), a.outerStride(), 1}, b);
}
DenseMatrix cross(const DenseView& a, const DenseView& b) {
  return product(a.cols(), {a.data(), 1, a.outerStride()}, b);
}
DenseMatrix inverse(const DenseView& a) { return Eigen::PartialPivLU<DenseMatrix>(a).inverse(); }

Spectrum::Spectrum(const DenseView& symmetric) {
  if (symmetric.size() == 0) return;
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver{Eigen::MatrixXd(symmetric)};
  values = solver.eigenvalues();
  axes = solver.eigenvectors().transpose();
}

DenseMatrix Spectrum::with(const Vector& others) const {
  return cross(axes, others.matrix().asDiagonal() * axes);
}

DenseMatrix Spectrum::pseudo_inverse(double cutoff) const {
  return with((values > cutoff * values.maxCoeff()).select(values.inverse(), 0));
}

}  // namespace expfa
