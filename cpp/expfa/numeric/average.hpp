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

// Calls visit(weight, point) at the nodes of a rule for E f(eta), where f grows no faster than a
// polynomial, and its bends are `sharpness` times as narrow as the logistic's.
//
// Gauss-Hermite converges slowly once the integrand's poles, at +-i pi / (sd sharpness), near the
// axis. The trapezoid rule's error is exp(-2 pi^2 / (sd sharpness step)) at any width.
template <class P, class Visit>
EXPFA_INLINE void for_each_node(const Predictor<P>& eta, double sharpness, const Visit& visit) {
  constexpr double kReach = 5.5;  // the normal has 4e-8 of its mass beyond
  // At this step even a bend that is not resolved costs under 1e-4.
  constexpr double kShortestStep = 4e-4;
  const double width = eta.widest * sharpness * sharpness;
  const bool wide = width > 1;
  const Cubature* rule = wide || width == 0 ? nullptr : &narrow_rule(width);
  const double step = wide ? std::clamp(1.2 / std::sqrt(width), kShortestStep, 0.9) : 0;
  const Index count = wide              ? 2 * static_cast<Index>(kReach / step) + 1
                      : rule != nullptr ? std::ssize(rule->points)
                                        : 1;

  // The trapezoid's nodes go outwards in pairs, and its weights follow by recurrence.
  const double decay = wide ? std::exp(-step * step / 2) : 1;
  double ratio = decay;
  double weight = wide ? step * kNormalPeak : 1;
  double t = 0;
  const P sd = width > 0 ? sqrt(max(eta.variance, P(0.0))) : P(0.0);
  for (Index l = 0; l < count; ++l) {
    if (rule != nullptr) {
      t = rule->points[l];
      weight = rule->weights[l];
    } else if (l % 2 == 1) {
      t = step - t;
      weight *= ratio;
      ratio *= decay * decay;
    } else {
      t = -t;
    }
    visit(P(weight), fma(sd, P(t), eta.mean));
  }
}

// E f(eta), for an f whose results can be scaled and added.
template <class P, class F>
EXPFA_INLINE auto average(const Predictor<P>& eta, double sharpness, const F& f) {
  decltype(f(eta.mean)) total{};
  for_each_node(eta, sharpness,
                [&](P weight, P point) EXPFA_INLINE_LAMBDA { total = total + weight * f(point); });
  return total;
}

// E exp(k eta)
template <class P>
EXPFA_INLINE P average_exp(const Predictor<P>& eta, double k) {
  return exp(fma(eta.variance, P(k * k / 2), k * eta.mean));
}

}  // namespace expfa
