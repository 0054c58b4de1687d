// The priors on the factors, on the loadings and on the families' parameters.
#pragma once

#include <span>

#include "expfa/numeric/product.hpp"

namespace expfa {

// z ~ N(0, I / precision)
struct FactorPrior {
  double precision = 1;
  bool integrated = true;  // or else z is a parameter, and the prior its penalty
};

// On the scale of a link: it leaves all but the largest loadings alone, and keeps those finite.
constexpr double kDefaultPriorSd = 2.5;

// The last `terms` coefficients of column j are independent N(0, 1 / precisions[j]). They are the
// loadings, or the coefficients of scores that are given as covariates. A view.
struct LoadingPrior {
  std::span<const double> precisions;
  Index terms = 0;
};

// Each parameter is independently normal on the core's scale; most have precision 0. A view.
struct FamilyPrior {
  Panel<const double> means, precisions;

  [[nodiscard]] double slope(Index j, Index k, double param) const {
    return precisions[j][k] * (means[j][k] - param);
  }
  // Of column j's, less its constant.
  [[nodiscard]] double log_density(Index j, const double* params) const {
    double total = 0;
    for (Index k = 0; k < means.stride; ++k) {
      total += slope(j, k, params[k]) * (params[k] - means[j][k]) / 2;
    }
    return total;
  }
};

}  // namespace expfa
