// Expectations over a Gaussian linear predictor.
#pragma once

#include <algorithm>
#include <cmath>

#include "expfa/numeric/elementary.hpp"
#include "expfa/numeric/hermite.hpp"

namespace expfa {

// eta ~ N(mean, variance). `widest` bounds the variance, and picks the rule.
template <class P>
struct Predictor {
  P mean, variance;
  double widest;
};

// A rule for N(0, 1) that integrates a function as smooth as the logistic to about 1e-6 when it is
// stretched by sqrt(variance).
const Cubature& rule_for_variance(double variance);

// E f(eta), for any f whose results can be scaled and added.
template <class P, class F>
EXPFA_INLINE auto average(const Predictor<P>& eta, const F& f) {
  const Cubature& rule = rule_for_variance(eta.widest);
  const P sd = sqrt(max(eta.variance, P(0.0)));
  decltype(f(eta.mean)) total{};
  for (std::size_t l = 0; l < rule.points.size(); ++l) {
    total = total + P(rule.weights[l]) * f(fma(sd, P(rule.points[l]), eta.mean));
  }
  return total;
}

// E exp(k eta)
template <class P>
EXPFA_INLINE P average_exp(const Predictor<P>& eta, double k) {
  return exp(fma(eta.variance, P(k * k / 2), k * eta.mean));
}

}  // namespace expfa
