#include "expfa/fit/identification.hpp"

#include <numeric>

namespace expfa {
namespace {

// Turns rows a and b by the angle with this cosine and sine, or those columns.
void turn(double* a, double* b, Index count, Index stride, double cosine, double sine) {
  for (Index k = 0; k < count * stride; k += stride) {
    const double first = a[k];
    a[k] = cosine * first - sine * b[k];
    b[k] = sine * first + cosine * b[k];
  }
}

// Jacobi's rotations clear `gram` off the diagonal, and turn the rows of `axes` too. Unlike
// Spectrum, they resolve a short axis beside a very long one.
void refine_axes(DenseMatrix& gram, DenseMatrix& axes) {
  constexpr int kMostSweeps = 30;
  constexpr double kLeastCosine = 1e-15;
  const Index q = gram.rows();
  bool turned = true;
  for (int sweep = 0; turned && sweep < kMostSweeps; ++sweep) {
    turned = false;
    for (Index a = 0; a < q; ++a) {
      for (Index b = 0; b < a; ++b) {
        if (!(std::abs(gram(a, b)) > kLeastCosine * std::sqrt(gram(a, a) * gram(b, b)))) continue;
        const double angle = std::atan(2 * gram(a, b) / (gram(b, b) - gram(a, a))) / 2;
        const double cosine = std::cos(angle), sine = std::sin(angle);
        turn(&gram(a, 0), &gram(b, 0), q, 1, cosine, sine);
        turn(&gram(0, a), &gram(0, b), q, q, cosine, sine);
        turn(&axes(a, 0), &axes(b, 0), q, 1, cosine, sine);
        gram(a, b) = gram(b, a) = 0;
        turned = true;
      }
    }
  }
}

}  // namespace

std::vector<double> signs(const DenseView& loadings) {
  std::vector<double> largest(loadings.cols());
  for (Index j = 0; j < loadings.rows(); ++j) {
    for (Index k = 0; k < loadings.cols(); ++k) {
      if (std::abs(loadings(j, k)) > std::abs(largest[k])) largest[k] = loadings(j, k);
    }
  }
  for (double& entry : largest) entry = entry < 0 ? -1 : 1;
  return largest;
}

void apply_signs(const std::vector<double>& flips, DenseMatrix& matrix) {
  for (Index j = 0; j < matrix.rows(); ++j) {
    for (Index k = 0; k < matrix.cols(); ++k) matrix(j, k) *= flips[k];
  }
}

PrincipalAxes::PrincipalAxes(const DenseView& unidentified) {
  const Index q = unidentified.cols();
  const Index kept = std::min(q, unidentified.rows());
  loadings.resize(unidentified.rows(), kept);
  axes.resize(q, kept);
  if (kept == 0) return;
  // Scaled, so that no square overflows.
  DenseMatrix scaled = unidentified;
  const double scale = std::max(scaled.cwiseAbs().maxCoeff(), std::numeric_limits<double>::min());
  scaled /= scale;
  DenseMatrix found = Spectrum(cross(scaled, scaled)).axes;
  scaled = times(scaled, found.transpose());
  DenseMatrix gram = cross(scaled, scaled);
  refine_axes(gram, found);

  std::vector<Index> order(q);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, [&](Index a, Index b) { return gram(a, a) > gram(b, b); });
  for (Index k = 0; k < kept; ++k) {
    lengths.push_back(scale * std::sqrt(std::max(gram(order[k], order[k]), 0.0)));
    for (Index a = 0; a < q; ++a) axes(a, k) = found(order[k], a);
  }
  loadings = times(unidentified, axes);
  const std::vector<double> flips = signs(loadings);
  apply_signs(flips, loadings);
  apply_signs(flips, axes);
}

}  // namespace expfa
