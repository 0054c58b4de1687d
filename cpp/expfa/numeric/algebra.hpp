// Dense linear algebra in double precision, for small or thin matrices. Eigen's blocked products
// and factorisations gain nothing at these sizes, and are slow to compile.
#pragma once

#include <Eigen/Core>

#include "expfa/numeric/pack.hpp"

namespace expfa {

using DenseMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using DenseView = Eigen::Ref<const DenseMatrix, 0, Eigen::OuterStride<>>;
using DenseMap = Eigen::Map<DenseMatrix>;
using Vector = Eigen::ArrayXd;

DenseMatrix times(const DenseView& a, const DenseView& b);
// a' b
DenseMatrix cross(const DenseView& a, const DenseView& b);
DenseMatrix inverse(const DenseView& a);

// Of a symmetric matrix, of which the lower triangle is read.
struct Spectrum {
  explicit Spectrum(const DenseView& symmetric);

  // The matrix with these axes and other eigenvalues.
  [[nodiscard]] DenseMatrix with(const Vector& others) const;
  // Eigenvalues under `cutoff` times the largest count as 0.
  [[nodiscard]] DenseMatrix pseudo_inverse(double cutoff) const;

  Vector values;     // ascending
  DenseMatrix axes;  // one a row
};

}  // namespace expfa
