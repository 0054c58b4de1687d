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

// For a narrow predictor E f = sum_k f^(2k) (variance / 2)^k / k!, and every derivative of softplus
// is a polynomial in the logistic density h: one evaluation does the work of five nodes.
template <class P>
EXPFA_INLINE Softplus<P> average_softplus(const Predictor<P>& eta) {
  if (eta.widest > 0.2) return average(eta, [](P u) { return softplus(u); });
  const Softplus<P> s = softplus(eta.mean);
  if (eta.widest == 0) return s;
  const P h = s.density;
  const P first = 0.5 * eta.variance;
  const P second = 0.5 * first * first;
  const P third = (1.0 / 3) * first * second;
  // The derivatives of order 4 to 7, over h (even orders) or h (1 - 2 logistic) (odd orders).
  const P f4 = polynomial(h, std::array{1.0, -6.0});
  const P f5 = polynomial(h, std::array{1.0, -12.0});
  const P f6 = polynomial(h, std::array{1.0, -30.0, 120.0});
  const P f7 = polynomial(h, std::array{1.0, -60.0, 360.0});
  return {
      fma(h, fma(third, f6, fma(second, f4, first)), s.value),
      fma(h * fma(s.logistic, P(-2.0), P(1.0)), fma(third, f7, fma(second, f5, first)), s.logistic),
      fma(h, fma(second, f6, first * f4), h)};
}

}  // namespace expfa
