#include "expfa/families/positive_mean.hpp"

namespace expfa {
namespace {

template <class Link>
struct Gamma : PositiveUnit<Link> {
  // -x / mu - log mu
  template <class P>
  static EXPFA_INLINE Terms<P> kernel(P x, const Predictor<P>& eta) {
    const auto in_log_mean = [&](const Predictor<P>& log_mu) EXPFA_INLINE_LAMBDA {
      const P ratio = x * average_exp(log_mu, -1);
      return Terms<P>{-ratio - log_mu.mean, ratio - 1.0, ratio};
    };
    return through_link<Link>(eta, in_log_mean,
                              [&](const Predictor<P>& at) { return exponential(-x, -1, at); });
  }
  static Lane variance_function(Lane eta) { return PositiveUnit<Link>::mean(eta, 2); }
  template <class P>
  static P saturated(P x) {
    return -1.0 - log(x);
  }
  template <class P>
  static P pearson(P x, const Predictor<P>& eta) {
    return power_pearson<Link>(x, eta, 2);
  }
  template <class P>
  static P variance(P x) {
    return x * x;
  }
  template <class P>
  static P supports(P x) {
    return x > 0.0;
  }
  // nu log nu - nu - lgamma(nu)
  template <class P>
  static Normaliser<P> normaliser(P /*x*/, P nu) {
    constexpr double kShift = Stirling<P>::kShift;
    const Stirling<P> rest(nu);
    const P log_ratio = log1p(kShift / nu);
    return {0.5 * log(nu + kShift) - nu * log_ratio + (kShift - kHalfLog2Pi) - rest.log_gamma,
            -nu * (log_ratio + rest.digamma)};
  }
  template <class P>
  static P constant(P x, P /*w*/) {
    return -log(x);
  }
};

}  // namespace

std::unique_ptr<Family> make_gamma(const FamilySpec& spec) {
  return with_link<Log, SoftplusLink>(
      spec, [&]<class Link>(Link) { return dispersion_model(Gamma<Link>{}, spec); });
}

}  // namespace expfa
