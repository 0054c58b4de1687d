// What the units with a positive mean share.
#pragma once

#include "expfa/families/dispersion_model.hpp"

namespace expfa {

// The terms of E scale exp(k eta).
template <class P>
Terms<P> exponential(P scale, double k, const Predictor<P>& eta) {
  const P value = scale * average_exp(eta, k);
  return {value, k * value, -k * k * value};
}

// Averages in_log_mean(predictor), a kernel written in log mu whose Gaussian average is known.
// tail(predictor) averages the part that grows exponentially as eta falls. Nodes would not reach
// its peak, so they take only the rest.
template <class Link, class P, class Kernel, class Tail>
EXPFA_INLINE Terms<P> through_link(const Predictor<P>& eta, const Kernel& in_log_mean,
                                   const Tail& tail) {
  if constexpr (std::is_same_v<Link, Log>) {
    return in_log_mean(eta);
  } else {
    const bool wide = eta.widest > 0.3;
    const Terms<P> rest = average(eta, Link::kSharpness, [&](P point) {
      const Terms<P> link = Link::log_mean(point);
      const Terms<P> terms = compose(in_log_mean(Predictor<P>{link.value, P(0.0), 0}), link);
      return wide ? terms - tail(Predictor<P>{point, P(0.0), 0}) : terms;
    });
    return wide ? rest + tail(eta) : rest;
  }
}

// (x - mu)^2 / mu^power
template <class P>
P power_pearson_at(P x, P log_mu, double power) {
  const P residual = (x - exp(log_mu)) * exp(-power / 2 * log_mu);
  return residual * residual;
}

// Its average. Under the log link the weight mu^-power moves the Gaussian down by power times its
// variance, which leaves the squared bias of a lognormal and its variance.
template <class Link, class P>
P power_pearson(P x, const Predictor<P>& eta, double power) {
  if constexpr (std::is_same_v<Link, Log>) {
    const P root_weight = power / 2 * (power / 2 * eta.variance - eta.mean);
    const P log_mu = eta.mean + (0.5 - power) * eta.variance;
    const P bias = x * exp(root_weight) - exp(log_mu + root_weight);
    const P spread = average_exp(eta, 2 - power) * -expm1(-eta.variance);
    return min(fma(bias, bias, spread), P(kLargestPearson));
  } else {
    return average(eta, power, [&](P point) {
      return power_pearson_at(x, Link::log_mean(point).value, power);
    });
  }
}

template <class Link>
struct PositiveUnit : UnitDefaults {
  // Under softplus a large predictor is the mean itself, in the data's units.
  static double predictor_scale(double intercept) {
    return std::is_same_v<Link, Log> ? 1 : std::max(intercept, 1.0);
  }
  static Bounds mean_range() { return {.lower = 0}; }
  static double predictor(double mean) { return Link::predictor(mean); }

  // mu^power, of a mean whose square is still finite.
  static Lane mean(Lane eta, double power = 1) {
    return exp(power * min(max(Link::log_mean(eta).value, Lane(-300.0)), Lane(300.0)));
  }
  static Lane mean_slope(Lane eta) { return mean(eta) * Link::log_mean(eta).slope; }
};

// What is common to counts. The weighted count w x has mean w mu.
template <class Link>
struct CountUnit : PositiveUnit<Link> {
  static constexpr bool kUnitDispersion = true;

  template <class P>
  static P supports(P x) {
    return x >= 0.0;
  }
  template <class P>
  static P constant(P x, P w) {
    const P trivial = equal(x, P(0.0)) | (equal(x, P(1.0)) & equal(w, P(1.0)));
    if (!any(unless(trivial, is_number(x)))) return 0.0;
    const P factorial = unless(trivial, log_factorial(w * x));
    return any(abs(w - 1.0) > 0.0) ? w * x * log(w) - factorial : -factorial;
  }
};

}  // namespace expfa
