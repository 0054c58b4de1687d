// The graded response model: P(x <= level k) = F(threshold k - eta).
#include "expfa/families/column.hpp"
#include "expfa/families/links.hpp"
#include "expfa/numeric/softplus_average.hpp"

namespace expfa {
namespace {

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

template <class P>
Interval<P> interval(Probit /*link*/, P lower, P upper, P /*gap*/, const Predictor<P>& eta) {
  return average(eta, [&](P point) {
    const P low = lower - point;
    const P high = upper - point;
    // Reflected into the left tail, where the difference keeps its digits.
    const P reflect = low + high > 0.0;
    const Terms<P> near = log_normal_cdf(select(reflect, -low, high));
    const Terms<P> far = log_normal_cdf(select(reflect, -high, low));
    const P share = max(-expm1(far.value - near.value), P(1e-12));
    const P near_slope = near.slope / share;
    const P far_slope = far.slope * (1.0 - share) / share;
    const P by_lower = -select(reflect, near_slope, far_slope);
    const P by_upper = select(reflect, far_slope, near_slope);
    const P slope = -by_lower - by_upper;
    return Interval<P>{
        {near.value + log(share), slope, low * by_lower + high * by_upper + slope * slope},
        by_lower,
        by_upper,
        by_lower * (low + by_lower),
        by_upper * (high + by_upper),
        by_lower * by_upper};
  });
}

// The shape is the first threshold, then the logarithms of the gaps. The statistics are its
// gradient, then the diagonal and the subdiagonal of the information on the thresholds themselves.
template <class Link>
class Ordinal final : public FamilyOf<Ordinal<Link>> {
 public:
  explicit Ordinal(std::vector<double> levels) : levels_(std::move(levels)) {
    if (levels_.size() < 2) throw std::invalid_argument("an ordinal column needs two levels");
  }

  [[nodiscard]] Index parameter_count() const override { return std::ssize(levels_) - 1; }
  [[nodiscard]] Index statistics_size() const override { return 3 * parameter_count(); }
  [[nodiscard]] double predictor_scale(double /*intercept*/) const override { return 1; }

  template <class T>
  void kernel_in(const Entries<T>& e) const {
    using P = Pack<T>;
    const Index cuts = parameter_count();
    // Level k lies between bounds k and k + 1.
    std::vector<double> bounds(cuts + 2, kFar);
    std::vector<double> gaps(cuts + 1, kFar);
    std::vector<Interval<P>> by_level(cuts + 1);
    bounds[0] = -kFar;
    for (Index j = 0; j < e.columns; ++j) {
      const Column column(e, j);
      bounds[1] = column.params()[0];
      for (Index k = 1; k < cuts; ++k) {
        gaps[k] = std::exp(column.params()[k]);
        bounds[k + 1] = bounds[k] + gaps[k];
      }
      std::ranges::fill(by_level, Interval<P>{});
      const double widest = column.widest();
      column.for_each_pack([&](Index i) {
        const P x = column.x(i);
        const auto of_level = [&](const double* table) {
          P chosen = table[0];
          for (Index k = 1; k <= cuts; ++k) chosen = select(x >= levels_[k], P(table[k]), chosen);
          return chosen;
        };
        const Interval<P> entry =
            column.weight(i) * interval(Link{}, of_level(bounds.data()), of_level(&bounds[1]),
                                        of_level(gaps.data()), column.predictor(i, widest));
        column.store(i, entry.terms);
        for (Index k = 0; column.wants_statistics() && k <= cuts; ++k) {
          by_level[k] = by_level[k] + (equal(x, P(levels_[k])) & column.frequency(i)) * entry;
        }
      });
      if (column.wants_statistics()) add_statistics(by_level, gaps, column.statistics());
    }
  }

  template <class T>
  void add_normaliser_in(const Entries<T>& /*entries*/) const {}

  void constant(const Entries<double>& e) const override {
    using P = Pack<double>;
    const auto is_level = [&](P x) {
      P found = 0.0;
      for (const double level : levels_) found = found | equal(x, P(level));
      return found;
    };
    fill_constants(e, is_level, [](P, P) { return P(0.0); });
  }

 private:
  // Stands in for an infinite threshold.
  static constexpr double kFar = 1e4;

  template <class P>
  void add_statistics(const std::vector<Interval<P>>& by_level, const std::vector<double>& gaps,
                      double* statistics) const {
    const Index cuts = parameter_count();
    double from_here_up = 0;  // a gap moves every threshold above it
    for (Index k = cuts - 1; k >= 0; --k) {
      from_here_up += sum(by_level[k].upper + by_level[k + 1].lower);
      statistics[k] += from_here_up * (k > 0 ? gaps[k] : 1);
      statistics[cuts + k] += sum(by_level[k].upper_upper + by_level[k + 1].lower_lower);
      if (k > 0) statistics[2 * cuts + k] += sum(by_level[k].lower_upper);
    }
  }

  std::vector<double> levels_;
};

}  // namespace

std::unique_ptr<Family> make_ordinal(const FamilySpec& spec) {
  return with_link<Logit, Probit>(spec, [&]<class Link>(Link) -> std::unique_ptr<Family> {
    return std::make_unique<Ordinal<Link>>(spec.constants);
  });
}

}  // namespace expfa
