// A chance pi that an outcome happens whatever the predictor: a lucky guess, or an excess zero.
// That outcome, a hit, then has probability pi + (1 - pi) f, and any other (1 - pi) f.
#pragma once

#include "expfa/families/column.hpp"

namespace expfa {

// A hit's log-probability.
template <class P>
struct Hit {
  Terms<P> terms;
  P score;         // its derivative in pi, whose square is minus the second derivative
  P sure, earned;  // the posterior chances that pi gave the hit, and that f did
};

// Sums for the step on pi.
template <class P>
struct InflationSums {
  P scores = 0.0, squares = 0.0, misses = 0.0;

  EXPFA_INLINE void add(P mass, const Hit<P>& hit) {
    scores = fma(mass, hit.score, scores);
    squares = fma(mass * hit.score, hit.score, squares);
  }
};

// The parameter is the logit of pi, continued under kKnee by its tangent. Estimates are often 0. On
// the logit scale they would take for ever to get there, and having come near could not leave.
class Inflation {
 public:
  // Beside the gradient: the information on pi, and how hard the misses pull it down.
  static constexpr Index kStatistics = 2;

  explicit Inflation(double param)
      : chance_(chance_at(param)),
        rate_(chance_ > kKnee ? chance_ * (1 - chance_)
              : chance_ > 0   ? kTangent
                              : 0),
        log_chance_(chance_ > 0 ? std::log(chance_) : -1e30),
        log_rest_(std::log1p(-chance_)),
        inverse_chance_(chance_ > 0 ? 1 / chance_ : 0),
        inverse_rest_(1 / (1 - chance_)) {}

  static double chance_at(double param) {
    const double under = param - logit(kKnee);
    return under < 0 ? std::max(kKnee + kTangent * under, 0.0) : 1 / (1 + std::exp(-param));
  }
  static double param_at(double chance) {
    if (chance == 0) return kNever;
    return chance < kKnee ? logit(kKnee) + (chance - kKnee) / kTangent : logit(chance);
  }
  static double reported(double param) {
    const double chance = chance_at(param);
    return chance < 2 * kLeast ? 0 : chance;
  }
  static Bounds bounds() { return {param_at(kLeast), logit(1 - kLeast)}; }

  [[nodiscard]] double chance() const { return chance_; }
  [[nodiscard]] double rate() const { return rate_; }  // d pi / d parameter
  [[nodiscard]] double log_chance() const { return log_chance_; }
  [[nodiscard]] double log_rest() const { return log_rest_; }

  // From log f.
  template <class P>
  [[nodiscard]] EXPFA_INLINE Hit<P> hit(const Terms<P>& base) const {
    const P plain = base.value + log_rest_;
    const P lead = plain - log_chance_;
    const Softplus<P> s = softplus(-abs(lead));
    const P sure = select(lead < 0.0, s.complement, s.logistic);
    // exp stops short of 0, and f may have an enormous slope where it counts for nothing.
    const P counts = lead > -50.0;
    const P earned = counts & select(lead < 0.0, s.logistic, s.complement);
    const P slope = earned * base.slope;
    return {{max(plain, P(log_chance_)) + s.value, slope,
             earned * base.curvature - slope * ((lead < 50.0) & sure) * base.slope},
            sure * inverse_chance_ - earned * inverse_rest_,
            sure,
            earned};
  }

  template <class P>
  void write(const InflationSums<P>& sums, double& gradient, double* statistics) const {
    const double pull = sum(sums.misses) * inverse_rest_;
    gradient += rate_ * (sum(sums.scores) - pull);
    statistics[0] += sum(sums.squares) + pull * inverse_rest_;
    statistics[1] += pull;
  }

  // The likelihood is concave in pi. Newton's step in it is stretched so as to be exact for
  // a log(pi + c) - pull pi, which lets pi leave 0 at once.
  [[nodiscard]] double step(double param, double gradient, double prior_precision,
                            const double* statistics) const {
    const double newton = gradient / (rate_ * rate_ * statistics[0] + prior_precision + 1e-300);
    const double stretch = 1 + gradient / (rate_ * statistics[1] + prior_precision + 1e-300);
    // It falls fast only once no hit relies on it.
    const double least = chance_ * std::min(0.25, chance_ * chance_ * statistics[0]);
    const double wanted = chance_ + rate_ * newton * std::max(stretch, 0.25);
    return param_at(std::clamp(wanted, least, (1 + chance_) / 2)) - param;
  }

 private:
  static constexpr double kKnee = 0.01, kTangent = kKnee * (1 - kKnee);
  // An estimate stops here, where a hit's score is still finite, and is reported as 0.
  static constexpr double kLeast = 1e-7;
  // The parameter of a chance of 0, well past where the tangent ends.
  static constexpr double kNever = -10;

  static double logit(double chance) { return std::log(chance / (1 - chance)); }

  double chance_, rate_, log_chance_, log_rest_, inverse_chance_, inverse_rest_;
};

}  // namespace expfa
