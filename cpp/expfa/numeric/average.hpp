// Expectations over a Gaussian linear predictor.
#pragma once

#include <algorithm>
#include <cmath>

#include "expfa/numeric/elementary.hpp"
#include "expfa/numeric/hermite.hpp"

namespace expfa {

constexpr double kNormalPeak = std::numbers::inv_sqrtpi / std::numbers::sqrt2;

// eta ~ N(mean, variance). `widest` bounds the variance, and picks the rule.
template <class P>
struct Predictor {
  P mean, variance;
  double widest;
};

// A Gauss-Hermite rule that integrates a function as smooth as the logistic to about 1e-6 when it
// is stretched by sqrt(variance), for a variance of up to 1.
const Cubature& narrow_rule(double variance);

// E f(eta), for any f that grows no faster than a polynomial, and whose results can be scaled and
// added. Its bends are `sharpness` times as narrow as the logistic's.
//
// Gauss-Hermite converges slowly once the integrand's poles, at +-i pi / (sd sharpness), near the
// axis. The trapezoid rule's error is exp(-2 pi^2 / (sd sharpness step)) at any width.
template <class P, class F>
EXPFA_INLINE auto average(const Predictor<P>& eta, double sharpness, const F& f) {
  constexpr double kReach = 5.5;  // the normal has 4e-8 of its mass beyond
  // At this step even a bend that is not resolved costs under 1e-4.
  constexpr double kShortestStep = 4e-4;
  const double width = eta.widest * sharpness * sharpness;
  const bool wide = width > 1;
  const Cubature& rule = narrow_rule(wide ? 0 : width);
  const double step = wide ? std::clamp(1.2 / std::sqrt(width), kShortestStep, 0.9) : 0;
  const Index side = wide ? static_cast<Index>(kReach / step) : 0;

  const P sd = sqrt(max(eta.variance, P(0.0)));
  decltype(f(eta.mean)) total{};
  for (Index l = 0; l < (wide ? 2 * side + 1 : std::ssize(rule.points)); ++l) {
    const double t = wide ? static_cast<double>(l - side) * step : rule.points[l];
    const double weight = wide ? step * kNormalPeak * std::exp(-t * t / 2) : rule.weights[l];
    total = total + P(weight) * f(fma(sd, P(t), eta.mean));
  }
  return total;
}

// E exp(k eta)
template <class P>
EXPFA_INLINE P average_exp(const Predictor<P>& eta, double k) {
  return exp(fma(eta.variance, P(k * k / 2), k * eta.mean));
}

}  // namespace expfa
