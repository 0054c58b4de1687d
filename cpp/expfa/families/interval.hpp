// The chance that the predictor, plus noise, falls between two thresholds.
#pragma once

#include "expfa/families/links.hpp"
#include "expfa/numeric/softplus_average.hpp"

namespace expfa {

// An outer interval ends this far from the predictor, in its standard deviations and more.
constexpr double kFar = 1e3;

// log(F(upper - eta) - F(lower - eta)): its terms in eta, its derivatives in the two thresholds,
// and minus its second derivatives in them.
template <class P>
struct Interval {
  Terms<P> terms;
  P lower, upper, lower_lower, upper_upper, lower_upper;

  friend Interval operator*(P s, const Interval& a) {
    return {s * a.terms,       s * a.lower,       s * a.upper,
            s * a.lower_lower, s * a.upper_upper, s * a.lower_upper};
  }
  friend Interval operator+(const Interval& a, const Interval& b) {
    return {a.terms + b.terms,
            a.lower + b.lower,
            a.upper + b.upper,
            a.lower_lower + b.lower_lower,
            a.upper_upper + b.upper_upper,
            a.lower_upper + b.lower_upper};
  }
};

// The probability factors: logistic(upper - eta) logistic(eta - lower) (1 - exp(-gap)).
template <class P>
Interval<P> interval(Logit /*link*/, P lower, P upper, P gap, const Predictor<P>& eta) {
  const auto above = average_softplus(Predictor<P>{eta.mean - upper, eta.variance, eta.widest});
  const auto below = average_softplus(Predictor<P>{lower - eta.mean, eta.variance, eta.widest});
  const P share = -expm1(-gap);
  const P pull = (1.0 - share) / share;
  const P stiffness = pull / share;
  return {{log(share) - above.value - below.value, below.logistic - above.logistic,
           above.density + below.density},
          -below.logistic - pull,
          above.logistic + pull,
          below.density + stiffness,
          above.density + stiffness,
          -stiffness};
}

}  // namespace expfa
