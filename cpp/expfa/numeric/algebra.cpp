#include "expfa/numeric/algebra.hpp"

#include <Eigen/Eigenvalues>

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

double inner_product(const double* a, const double* b, Index size) {
  return (Eigen::Map<const Vector>(a, size) * Eigen::Map<const Vector>(b, size)).sum();
}

// to += scale from
void add_multiple(double scale, const double* from, double* to, Index size) {
  for (Index k = 0; k < size; ++k) to[k] += scale * from[k];
}

// Householder's reflections make a symmetric matrix tridiagonal, from its last row up. Returns Q,
// for which the matrix was Q' T Q.
DenseMatrix tridiagonalise(DenseMatrix& a) {
  const Index n = a.rows();
  DenseMatrix q = DenseMatrix::Identity(n, n);
  std::vector<double> v(n);
  std::vector<double> w(n);
  for (Index m = n - 1; m > 1; --m) {
    // I - tau v v' clears row m, but for the entry beside the diagonal.
    std::copy_n(&a(m, 0), m, v.begin());
    const double rest = inner_product(v.data(), v.data(), m - 1);
    if (rest <= std::numeric_limits<double>::min()) continue;
    const double length = std::copysign(std::sqrt(rest + v[m - 1] * v[m - 1]), v[m - 1]);
    a(m, m - 1) = -length;
    v[m - 1] += length;
    const double tau = 1 / (length * v[m - 1]);
    for (Index i = 0; i < m; ++i) w[i] = tau * inner_product(&a(i, 0), v.data(), m);
    add_multiple(-tau / 2 * inner_product(v.data(), w.data(), m), v.data(), w.data(), m);
    for (Index i = 0; i < m; ++i) {
      add_multiple(-v[i], w.data(), &a(i, 0), m);
      add_multiple(-w[i], v.data(), &a(i, 0), m);
    }
    std::ranges::fill(w, 0.0);
    for (Index i = 0; i < m; ++i) add_multiple(v[i], &q(i, 0), w.data(), n);
    for (Index i = 0; i < m; ++i) add_multiple(-tau * v[i], w.data(), &q(i, 0), n);
  }
  return q;
}

}  // namespace

DenseMatrix times(const DenseView& a, const DenseView& b) {
  return product(a.rows(), {a.data(), a.outerStride(), 1}, b);
}
DenseMatrix cross(const DenseView& a, const DenseView& b) {
  return product(a.cols(), {a.data(), 1, a.outerStride()}, b);
}

// Gauss-Jordan elimination on (a, I), with partial pivoting.
DenseMatrix inverse(const DenseView& a) {
  const Index n = a.rows();
  DenseMatrix both(n, 2 * n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < 2 * n; ++j) both(i, j) = j < n ? a(i, j) : j == n + i ? 1 : 0;
  }
  for (Index k = 0; k < n; ++k) {
    Index pivot = k;
    for (Index i = k + 1; i < n; ++i) {
      if (std::abs(both(i, k)) > std::abs(both(pivot, k))) pivot = i;
    }
    double* row = &both(k, k);
    const Index size = 2 * n - k;
    if (pivot != k) std::swap_ranges(row, row + size, &both(pivot, k));
    const double divisor = *row;
    for (Index j = 0; j < size; ++j) row[j] /= divisor;
    for (Index i = 0; i < n; ++i) {
      if (i != k) add_multiple(-both(i, k), row, &both(i, k), size);
    }
  }
  return both.rightCols(n);
}

Spectrum::Spectrum(const DenseView& symmetric) {
  const Index n = symmetric.rows();
  if (n == 0) return;
  DenseMatrix a(n, n);
  double scale = std::numeric_limits<double>::min();  // so that no square overflows
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j <= i; ++j) scale = std::max(scale, std::abs(symmetric(i, j)));
  }
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j <= i; ++j) a(i, j) = a(j, i) = symmetric(i, j) / scale;
  }
  const DenseMatrix reflections = tridiagonalise(a);
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
  solver.computeFromTridiagonal(a.diagonal(), a.diagonal(-1));
  values = scale * solver.eigenvalues();
  axes = product(n, {solver.eigenvectors().data(), n, 1}, reflections);
}

DenseMatrix Spectrum::with(const Vector& others) const {
  return cross(axes, others.matrix().asDiagonal() * axes);
}

DenseMatrix Spectrum::pseudo_inverse(double cutoff) const {
  return with((values > cutoff * values.maxCoeff()).select(values.inverse(), 0));
}

}  // namespace expfa
