#include "expfa/families/positive_mean.hpp"

namespace expfa {
namespace {

template <class Link>
struct InverseGaussian : PositiveUnit<Link> {
  // 1 / mu - x / (2 mu^2)
  template <class P>
  static EXPFA_INLINE Terms<P> kernel(P x, const Predictor<P>& eta) {
    const auto in_log_mean = [&](const Predictor<P>& log_mu) EXPFA_INLINE_LAMBDA {
      const P first = average_exp(log_mu, -1);
      const P second = x * average_exp(log_mu, -2);
      return Terms<P>{first - 0.5 * second, second - first, 2.0 * second - first};
    };
    return through_link<Link>(eta, in_log_mean, [&](const Predictor<P>& at) {
      // 1 / softplus(eta) = exp(-eta) + 1 / 2 + ...
      return exponential(1.0 - 0.5 * x, -1, at) + exponential(-0.5 * x, -2, at);
    });
  }
  static Lane variance_function(Lane eta) { return PositiveUnit<Link>::mean(eta, 3); }
  static double typical_dispersion(const ColumnStats& /*column*/, double mean) { return 1 / mean; }
  template <class P>
  static P saturated(P x) {
    return 0.5 / x;
  }
  template <class P>
  static P pearson(P x, const Predictor<P>& eta) {
    return power_pearson<Link>(x, eta, 3);
  }
  template <class P>
  static P variance(P x) {
    return x * x * x;
  }
  template <class P>
  static P supports(P x) {
    return x > 0.0;
  }
  template <class P>
  static Normaliser<P> normaliser(P /*x*/, P precision) {
    return saddlepoint(precision);
  }
  template <class P>
  static P constant(P x, P /*w*/) {
    return saddlepoint_constant(variance(x));
  }
};

}  // namespace

std::unique_ptr<Family> make_inverse_gaussian(const FamilySpec& spec) {
  return with_link<Log, SoftplusLink>(
      spec, [&]<class Link>(Link) { return dispersion_model(InverseGaussian<Link>{}, spec); });
}

}  // namespace expfa
