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

  [[nodiscard]] EXPFA_INLINE P sd() const { return widest > 0 ? sqrt(max(variance, P(0.0))) : 0.0; }
};

// A Gauss-Hermite rule that integrates a function as smooth as the logistic to about 1e-6 when it
// is stretched by sqrt(variance), for a variance of up to 1.
const Cubature& narrow_rule(double variance);

// The nodes of a rule for the standard normal, for a function that grows no faster than a
// polynomial and is as smooth as the logistic stretched by sqrt(width).
//
// Gauss-Hermite converges slowly once the integrand's poles, at +-i pi / sqrt(width), near the
// axis. The trapezoid rule's error is exp(-2 pi^2 / (sqrt(width) step)) at any width.
class NodeSequence {
 public:
  static constexpr double kReach = 5.5;  // the normal has 4e-8 of its mass beyond
  // The trapezoid's step at width 1. At the shortest even a bend that is not resolved costs under
  // 1e-4, and the longest still resolves the normal itself.
  static constexpr double kStep = 1.2, kShortestStep = 4e-4, kLongestStep = 0.9;

  EXPFA_INLINE explicit NodeSequence(double width) {
    if (width > 1) {
      step_ = std::clamp(kStep / std::sqrt(width), kShortestStep, kLongestStep);
      count_ = 2 * static_cast<Index>(kReach / step_) + 1;
      weight_ = step_ * kNormalPeak;
      ratio_ = std::exp(-step_ * step_ / 2);
      decay_ = ratio_ * ratio_;
    } else if (width > 0) {
      rule_ = &narrow_rule(width);
      count_ = std::ssize(rule_->points);
    }
  }

  [[nodiscard]] EXPFA_INLINE Index left() const { return count_ - taken_; }
  [[nodiscard]] EXPFA_INLINE double point() const { return point_; }
  [[nodiscard]] EXPFA_INLINE double weight() const { return weight_; }

  // The trapezoid's nodes go outwards in pairs, and its weights follow by recurrence.
  EXPFA_INLINE void advance() {
    if (rule_ != nullptr) {
      point_ = rule_->points[taken_];
      weight_ = rule_->weights[taken_];
    } else if (taken_ % 2 == 1) {
      point_ = step_ - point_;
      weight_ *= ratio_;
      ratio_ *= decay_;
    } else {
      point_ = -point_;
    }
    ++taken_;
  }

 private:
  const Cubature* rule_ = nullptr;
  Index count_ = 1, taken_ = 0;
  double point_ = 0, weight_ = 1, step_ = 0, ratio_ = 1, decay_ = 1;
};

// Calls visit(weight, point) at the nodes for E f(eta), where the bends of f are `sharpness` times
// as narrow as the logistic's.
template <class P, class Visit>
EXPFA_INLINE void for_each_node(const Predictor<P>& eta, double sharpness, const Visit& visit) {
  const P sd = eta.sd();
  for (NodeSequence nodes(eta.widest * sharpness * sharpness); nodes.left() > 0;) {
    nodes.advance();
    visit(P(nodes.weight()), fma(sd, P(nodes.point()), eta.mean));
  }
}

// The same as visit(weight, prepare(point)), for an f that vanishes under `floor`. Wide lanes then
// need far fewer nodes, since each starts at its own floor and has its own step.
//
// A node is a long chain of operations that wait on each other. Cut in two and run in batches,
// several chains fit in the processor at once.
template <class P, class Prepare, class Visit>
EXPFA_INLINE void for_each_node_above(P floor, const Predictor<P>& eta, double sharpness,
                                      const Prepare& prepare, const Visit& visit) {
  using Rule = NodeSequence;
  constexpr Index kBatch = 16;
  const double width = eta.widest * sharpness * sharpness;
  const P sd = eta.sd();
  Rule narrow(width > 1 ? 0 : width);
  Index left = narrow.left();
  P t = 0.0;
  P step = 0.0;
  if (width > 1) {
    const P inverse = P(1.0) / max(sd, P(1e-10));
    step = min(max(inverse * (Rule::kStep / sharpness), P(Rule::kShortestStep)),
               P(Rule::kLongestStep));
    t = min(max((floor - eta.mean) * inverse, P(-Rule::kReach)), P(Rule::kReach));
    const P steps = (Rule::kReach - t) / step;
    left = 1 + static_cast<Index>(largest(is_finite(steps) & steps));
  }
  P weights[kBatch];
  decltype(prepare(eta.mean)) prepared[kBatch];
  for (; left > 0; left -= kBatch) {
    const Index count = std::min(left, kBatch);
    for (Index l = 0; l < count; ++l) {
      if (width > 1) {
        weights[l] = step * kNormalPeak * exp(-0.5 * t * t);
      } else {
        narrow.advance();
        weights[l] = narrow.weight();
        t = narrow.point();
      }
      prepared[l] = prepare(fma(sd, t, eta.mean));
      t += step;
    }
    for (Index l = 0; l < count; ++l) visit(weights[l], prepared[l]);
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
