// x ~ Beta(a, b), with a = mu phi and b = (1 - mu) phi. The precision phi is w / dispersion.
//
// lgamma(a) is taken as lgamma(a + 1) - log a, which holds in the tails. With Stirling's series the
// terms of order phi log phi cancel by hand, and what is left is small near mu = x.
#include "expfa/families/links.hpp"
#include "expfa/families/peak.hpp"

namespace expfa {
namespace {

// What one shape, a with x or b with 1 - x, takes from the log-density.
template <class P>
struct Shape {
  P value;
  P digamma;   // psi(a + 1) - log(phi x)
  P trigamma;  // psi'(a + 1)

  EXPFA_INLINE Shape(P a, P inverse_precision, P log_share) {
    const Stirling<P> rest(a + 1.0);
    const P log_ratio = log((a + (1.0 + Stirling<P>::kShift)) * inverse_precision) - log_share;
    value = fma(a + 0.5, log_ratio, rest.log_gamma);
    digamma = log_ratio + rest.digamma;
    trigamma = rest.inverse + rest.trigamma;
  }
};

// The parameter is the logarithm of the dispersion. The statistics are its gradient and its
// expected information.
class Beta final : public FamilyOf<Beta> {
 public:
  [[nodiscard]] Index parameter_count() const override { return 1; }
  [[nodiscard]] Index statistics_size() const override { return 2; }

  template <class T>
  void kernel_in(const TileEntries<T>& e) const {
    using P = Pack<T>;
    for (Index j = 0; j < e.columns; ++j) {
      const Column column(e, j);
      const double scale = std::exp(-column.params()[0]);
      P gradient = 0.0;
      P information = 0.0;
      column.for_each_pack([&](Index i) {
        const P observed = column.observed(i);
        Terms<P> terms{0.0, 0.0, 0.0};
        if (!any(observed)) return column.store(i, terms);
        const P x = select(observed, column.x(i), P(0.5));
        const P log_x = log(x);
        const P log_rest = log1p(-x);
        const P phi = column.positive_weight(i) * scale;
        const P inverse = P(1.0) / phi;
        const P frequency = column.wants_statistics() ? column.frequency(i) : P(0.0);
        const auto add_node = [&](P weight, P point) EXPFA_INLINE_LAMBDA {
          const Softplus<P> s = softplus(point);
          const P a = phi * s.logistic;
          const P b = phi * s.complement;
          const Shape<P> first(a, inverse, log_x);
          const Shape<P> second(b, inverse, log_rest);
          const P rate = phi * s.density;  // of a in eta
          const P pull = rate * (first.digamma - second.digamma);
          const P skew = s.complement - s.logistic;
          const P bend = rate * (rate * (first.trigamma + second.trigamma));
          weight = observed & weight;
          terms = terms + weight * Terms<P>{point - 2.0 * s.value - first.value - second.value,
                                            skew - pull, 2.0 * s.density + skew * pull + bend};
          gradient += weight * frequency * (a * first.digamma + b * second.digamma);
          information += weight * frequency * (a * a * first.trigamma + b * b * second.trigamma);
        };
        for_each_node(column.predictor_of(i, observed), Logit::kSharpness, add_node);
        column.store(i, terms);
      });
      if (!column.wants_statistics()) continue;
      column.statistics()[0] += sum(gradient);
      column.statistics()[1] += sum(information);
    }
  }

  template <class T>
  void add_normaliser_in(const TileEntries<T>& e) const {
    using P = Pack<T>;
    constexpr double kShift = Stirling<P>::kShift;
    for (Index j = 0; j < e.columns; ++j) {
      const Column column(e, j);
      const double scale = std::exp(-column.params()[0]);
      column.for_each_pack([&](Index i) {
        if (!any(column.observed(i))) return;
        const P phi = column.positive_weight(i) * scale;
        const Stirling<P> rest(phi);
        const P log_ratio = log1p(kShift / phi);
        const P value = 0.5 * log(phi) + (phi - 0.5) * log_ratio + rest.log_gamma;
        column.add_value(i, column.observed(i) & (value + (kShift + 2 - kHalfLog2Pi)));
        if (!column.wants_statistics()) return;
        const P frequency = column.observed(i) & column.frequency(i);
        column.statistics()[0] -= sum(frequency * (2.0 + phi * (log_ratio + rest.digamma)));
        column.statistics()[1] +=
            sum(frequency * (2.0 - phi * phi * (rest.inverse + rest.trigamma)));
      });
    }
  }

  void constant(const TileEntries<double>& e) const override {
    fill_constants(
        e, [](Lane x) { return (x > 0.0) & (x < 1.0); },
        [](Lane x, Lane /*w*/) { return -1.5 * log(x * (1.0 - x)); });
  }

  [[nodiscard]] bool is_discrete() const override { return false; }

  // The variance is not inversely proportional to the weight, so it is given times the weight.
  void moments(const TileEntries<double>& e) const override {
    for_each_point(e, [](const auto& column, Index i, const auto& eta) {
      const Softplus<Lane> s = softplus(eta.mean);
      const Lane weight = column.positive_weight(i);
      column.store_moments(i, s.logistic,
                           weight * s.density / (1.0 + weight * std::exp(-column.params()[0])),
                           s.density);
    });
  }

  // (da / deta)^2 (psi'(a) + psi'(b)), where psi'(a) = psi'(a + 1) + 1 / a^2.
  void information(const TileEntries<double>& e) const override {
    for_each_point(e, [](const auto& column, Index i, const auto& eta) {
      const double phi = std::exp(-column.params()[0]);
      const Softplus<Lane> s = softplus(eta.mean);
      const Stirling<Lane> first(phi * s.logistic + 1.0), second(phi * s.complement + 1.0);
      const Lane rate = phi * s.density;
      const Lane trigammas = first.inverse + first.trigamma + second.inverse + second.trigamma;
      column.set_value(i, rate * rate * trigammas + 1.0 - 2.0 * s.density);
    });
  }

  // psi(a) is near log(a - 1/2).
  void deviance(const TileEntries<double>& e) const override {
    deviance_from_peak(*this, e, [](const auto& column, Index i) {
      const Lane half = 0.5 * std::exp(column.params()[0]) / column.positive_weight(i);
      return log((column.x(i) + half) / (1.0 - column.x(i) + half));
    });
  }

  [[nodiscard]] Bounds mean_range() const override { return {0, 1}; }

  // The nearer end is about a standard deviation and a half away.
  double start(const ColumnStats& column, double* params) const override {
    const double mean = start_mean(column);
    params[0] = std::log(std::min(mean, 1 - mean) / 2 * column.mean_weight());
    return Logit::predictor(mean);
  }

  // The likelihood of a column that the factors reproduce exactly has no maximum.
  [[nodiscard]] Bounds bounds(const ColumnStats& column, Index /*k*/, double start,
                              double null) const override {
    const double log_floor = std::log(kFloor);
    return {log_floor + (column.varies() ? std::max(null, start + 2 * log_floor) : start),
            std::log(column.mean_weight()) - log_floor};
  }

  // Fisher's scoring in the dispersion itself, which is exact where the beta is nearly normal.
  void step(const StepInput& input, double* out) const override {
    const double information = input.statistics[1] + input.prior_precisions[0];
    const double ratio = 1 + input.statistics[0] / std::max(information, 1e-300);
    out[0] = std::log(std::clamp(ratio, 1 / kLongestChange, kLongestChange));
  }

  [[nodiscard]] std::optional<Index> dispersion_at() const override { return 0; }
  void report(double& /*intercept*/, double* params) const override {
    params[0] = std::exp(params[0]);
  }
  void unreport(double& /*intercept*/, double* estimates) const override {
    estimates[0] = std::log(estimates[0]);
  }

 private:
  static constexpr double kFloor = 1e-6;  // as a share of the dispersion without factors
  static constexpr double kLongestChange = 20;
};

}  // namespace

std::unique_ptr<Family> make_beta(const FamilySpec& spec) {
  return with_link<Logit>(spec, [](Logit) { return std::make_unique<Beta>(); });
}

}  // namespace expfa
