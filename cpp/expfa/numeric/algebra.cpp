#include "expfa/numeric/algebra.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>

namespace expfa {

DenseMatrix times(const DenseView& a, const DenseView& b) { return a * b; }
DenseMatrix cross(const DenseView& a, const DenseView& b) { return a.transpose() * b; }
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
