// Counts whose mean varies at random by a dispersion alpha, which can be 0. The parameter is its
// logarithm.
#pragma once

#include <algorithm>

#include "expfa/numeric/special.hpp"

namespace expfa {

// alpha = 0 is computed as this, which rounding cannot tell from it.
constexpr double kNoOverdispersion = 1e-18;

inline double log_overdispersion(double alpha) {
  return std::log(std::max(alpha, kNoOverdispersion));
}
inline double overdispersion_at(double log_alpha) {
  const double alpha = std::exp(log_alpha);
  return alpha < 2 * kNoOverdispersion ? 0 : alpha;
}

// From the gradient and two kinds of information, where alpha adds `share` to the variance. Near 0
// the likelihood is quadratic in alpha, not in its logarithm, and the observed information is lost
// to rounding.
inline double overdispersion_step(double gradient, double observed, double expected, double share,
                                  double prior_precision) {
  constexpr double kSlightShare = 0.03;
  if (share < kSlightShare) {
    return std::log(std::clamp(1 + gradient / (expected + prior_precision + 1e-300), 0.1, 20.0));
  }
  return gradient /
         std::max(std::max(observed, 0.0) + prior_precision, std::abs(gradient) / 1.5 + 1e-300);
}

// lgamma(x + k) - lgamma(k) - x log k as a function of log alpha, for any x at one k.
template <class P>
class RisingFactorial {
 public:
  EXPFA_INLINE explicit RisingFactorial(P k)
      : k_(k), inverse_shifted_(P(1.0) / (k + kShift)), log_shift_(log1p(kShift / k)), base_(k) {}

  EXPFA_INLINE Terms<P> operator()(P x) const {
    const Stirling<P> top(x + k_);
    const P log_ratio = log1p(x * inverse_shifted_);
    const P digamma = k_ * (log_ratio + (top.digamma - base_.digamma));
    const P trigamma =
        x * (k_ * base_.inverse) * (k_ * top.inverse) + k_ * (k_ * (base_.trigamma - top.trigamma));
    return {(x + k_ - 0.5) * log_ratio + x * (log_shift_ - 1.0) + (top.log_gamma - base_.log_gamma),
            x - digamma, trigamma - digamma};
  }

 private:
  static constexpr double kShift = Stirling<P>::kShift;
  P k_, inverse_shifted_, log_shift_;
  Stirling<P> base_;
};

}  // namespace expfa
