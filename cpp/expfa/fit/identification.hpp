// The one way in which loadings are made unique.
#pragma once

#include "expfa/numeric/algebra.hpp"

namespace expfa {

// The sign of each column's entry of largest magnitude.
std::vector<double> signs(const DenseView& loadings);
// Multiplies each column by its sign.
void apply_signs(const std::vector<double>& flips, DenseMatrix& matrix);

// With V = U D W', the loadings V W = U D under the sign rule.
struct PrincipalAxes {
  explicit PrincipalAxes(const DenseView& unidentified);

  DenseMatrix loadings;
  std::vector<double> lengths;  // the diagonal of D, descending
  DenseMatrix axes;             // W
};

}  // namespace expfa
