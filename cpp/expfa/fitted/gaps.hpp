// The E step for a normal law with a free covariance matrix, on rows with missing entries.
//
// Given the precision P and a row's residuals r, those that it lacks have the covariance inv(P_mm)
// and the mean -inv(P_mm) P_mo r_o.
#pragma once

#include "expfa/sweep/cross_products.hpp"

namespace expfa {

// x - offset - centre ~ N(slopes (covariates, 1), inv(precision)). A view.
struct NormalLaw {
  const double* centre;
  Panel<const double> slopes;
  Panel<const double> precision;
};

// The sums over the rows that have an entry. Each is a square of side cross_product_order, of which
// the lower triangle is filled, and they lie one after another.
enum GapSum : Index {
  kProducts,     // of (x - offset - centre, covariates, 1), with means for the missing
  kCovariances,  // of the missing
  kPairs,        // how many rows have both columns
  kGapSums
};

// After the squares come the sum of log det P_mm, and the number of weights other than 0 and 1.
inline Index gap_sums_size(const Block& block) {
  return kGapSums * cross_product_order(block) * cross_product_order(block) + 2;
}

void gap_sums(const Block& block, const NormalLaw& law, double* out, Executor& executor);

}  // namespace expfa
