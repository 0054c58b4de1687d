#include "expfa/families/positive_mean.hpp"

namespace expfa {
namespace {

template <class Link>
struct Poisson : CountUnit<Link> {
  static constexpr bool kExponential = std::is_same_v<Link, Log>;

  // x log mu - mu
  template <class P>
  static EXPFA_INLINE Terms<P> kernel(P x, const Predictor<P>& eta) {
    const auto in_log_mean = [&](const Predictor<P>& log_mu) EXPFA_INLINE_LAMBDA {
      const P mu = average_exp(log_mu, 1);
      return Terms<P>{x * log_mu.mean - mu, x - mu, mu};
    };
    return through_link<Link>(eta, in_log_mean, [](const Predictor<P>&) { return Terms<P>{}; });
  }
  static Lane variance_function(Lane eta) { return PositiveUnit<Link>::mean(eta); }
  template <class P>
  static P saturated(P x) {
    return xlogy(x, x) - x;
  }
  template <class P>
  static P pearson(P x, const Predictor<P>& eta) {
    return power_pearson<Link>(x, eta, 1);
  }
  template <class P>
  static P variance(P x) {
    return x + 1.0 / 6;
  }
};

}  // namespace

std::unique_ptr<Family> make_poisson(const FamilySpec& spec) {
  return with_link<Log, SoftplusLink>(
      spec, [&]<class Link>(Link) { return dispersion_model(Poisson<Link>{}, spec); });
}

}  // namespace expfa
