// Shares that can be exactly 0 or 1. P(x > 0) = logistic(eta - c_0) and P(x = 1) =
// logistic(eta - c_1), and what lies between is beta. A weight multiplies the beta's precision.
#include "expfa/families/interval.hpp"
#include "expfa/families/nested.hpp"
#include "expfa/families/newton_step.hpp"
#include "expfa/families/peak.hpp"

namespace expfa {
namespace {

// The parameters are c_0, log(c_1 - c_0) and the beta's. After their gradient and the beta's
// statistics comes the packed information on c_0 and the gap.
class OrderedBeta final : public FamilyOf<OrderedBeta> {
 public:
  explicit OrderedBeta(const std::string& link)
      : beta_(make_family({"beta", link})), information_at_(kCuts + beta_->statistics_size()) {}

  [[nodiscard]] Index parameter_count() const override { return kCuts + 1; }
  [[nodiscard]] Index statistics_size() const override { return information_at_ + triangle(kCuts); }

  template <class T>
  void kernel_in(const TileEntries<T>& e) const {
    using P = Pack<T>;
    Buffer<T> weights;
    beta_->kernel(inner(e, weights));
    for (Index j = 0; j < e.columns; ++j) {
      const Column column(e, j);
      const double low = column.params()[0];
      const double gap = std::exp(column.params()[1]);
      const double widest = column.widest();
      Interval<P> zeros{};
      Interval<P> between{};
      Interval<P> ones{};
      column.for_each_pack([&](Index i) {
        const P zero = column.x(i) <= 0.0;
        const P one = column.x(i) >= 1.0;
        const Predictor<P> eta = column.predictor(i, widest);
        const P far = kFar * (1 + std::sqrt(widest));
        const P lower = select(zero, eta.mean - far, select(one, P(low + gap), P(low)));
        const P upper = select(one, eta.mean + far, select(zero, P(low), P(low + gap)));
        const Interval<P> entry =
            (column.observed(i) & P(1.0)) *
            interval(Logit{}, lower, upper, select(zero | one, P(kFar), P(gap)), eta);
        column.store(i, column.terms(i) + entry.terms);
        if (!column.wants_statistics()) return;
        zeros = zeros + (zero & column.frequency(i)) * entry;
        between = between + unless(zero | one, column.frequency(i)) * entry;
        ones = ones + (one & column.frequency(i)) * entry;
      });
      if (column.wants_statistics()) add_statistics(zeros, between, ones, gap, column.statistics());
    }
  }

  template <class T>
  void add_normaliser_in(const TileEntries<T>& e) const {
    Buffer<T> weights;
    beta_->add_normaliser(inner(e, weights));
  }

  void constant(const TileEntries<double>& e) const override {
    Buffer<double> weights;
    beta_->constant(after(kCuts, reweighted(e, weights, [](const auto& column, Index i) {
                            const Lane end =
                                equal(column.x(i), Lane(0.0)) | equal(column.x(i), Lane(1.0));
                            return unless(end, column.weight(i));
                          })));
  }

  [[nodiscard]] bool is_discrete() const override { return false; }

  // The variance is given times the weight, as the beta's is.
  void moments(const TileEntries<double>& e) const override {
    beta_->moments(after(kCuts, e));
    for_each_point(e, [](const auto& column, Index i, const auto& eta) {
      const double gap = std::exp(column.params()[1]);
      const Softplus<Lane> positive = softplus(eta.mean - column.params()[0]);
      const Softplus<Lane> full = softplus(eta.mean - column.params()[0] - gap);
      const Lane inside = -std::expm1(-gap) * positive.logistic * full.complement;
      const auto [mu, within, rise] = column.terms(i);
      const Lane rest = softplus(eta.mean).complement;
      // Each pair of the three kinds adds its chances times its squared distance.
      const Lane apart = positive.complement * (inside * mu * mu + full.logistic) +
                         inside * full.logistic * rest * rest;
      const Lane mean_slope =
          inside * ((positive.complement - full.logistic) * mu + rise) + full.density;
      column.store_moments(i, min(inside * mu + full.logistic, Lane(1.0)),
                           max(inside * within + column.positive_weight(i) * apart, Lane(1e-300)),
                           mean_slope);
    });
  }

  // That of the three kinds, and the beta's for those between.
  void information(const TileEntries<double>& e) const override {
    beta_->information(after(kCuts, e));
    for_each_point(e, [](const auto& column, Index i, const auto& eta) {
      const double gap = std::exp(column.params()[1]);
      const Softplus<Lane> positive = softplus(eta.mean - column.params()[0]);
      const Softplus<Lane> full = softplus(eta.mean - column.params()[0] - gap);
      const Lane inside = -std::expm1(-gap) * positive.logistic * full.complement;
      const Lane score = positive.complement - full.logistic;
      column.set_value(i, positive.density * positive.logistic + full.density * full.complement +
                              inside * (score * score + column.value(i)));
    });
  }

  void deviance(const TileEntries<double>& e) const override {
    deviance_from_peak(*this, e, [](const auto& column, Index i) {
      const Lane x = column.x(i);
      const double far = kUnseen + std::abs(column.params()[0]) + std::exp(column.params()[1]);
      const Lane half = 0.5 * std::exp(column.params()[kCuts]) / column.positive_weight(i);
      return select(x <= 0.0, Lane(-far),
                    select(x >= 1.0, Lane(far), log((x + half) / (1.0 - x + half))));
    });
  }

  [[nodiscard]] Bounds mean_range() const override { return {0, 1}; }

  double start(const ColumnStats& column, double* params) const override {
    const double ones = column.nonzeros - column.fractions;
    ColumnStats between = column;
    between.minimum = between.maximum = 0.5;
    // With weights, the ones' share of the mean is only a guess.
    const double mean = (column.mean() * column.count - ones) / std::max(column.fractions, 1e-300);
    between.weighted_sum = column.weight * (mean > 0 && mean < 1 ? mean : 0.5);
    const double eta = beta_->start(between, params + kCuts);
    const auto cut = [&](double above) {
      return eta - Logit::predictor((above + 0.25) / (column.count + 0.5));
    };
    params[0] = has_zeros(column) ? cut(column.nonzeros) : -kUnseen;
    const double gap = (has_ones(column) ? cut(ones) : kUnseen) - params[0];
    params[1] = std::log(std::max(gap, 0.01));
    return is_degenerate(column) ? Logit::predictor(start_mean(column)) : eta;
  }

  // The cutpoint of an end that is never seen stays far away.
  [[nodiscard]] Bounds bounds(const ColumnStats& column, Index k, double start,
                              double null) const override {
    if (k == kCuts) return beta_->bounds(column, 0, start, null);
    if (!(k == 0 ? has_zeros(column) : has_ones(column))) return {start, start};
    return k == 0 ? Bounds{-1e3, 1e3} : Bounds{-20, 6};
  }

  void step(const StepInput& input, double* out) const override {
    constexpr double kLongestStep = 2, kLeastGapShare = 0.25;
    beta_->step(after(kCuts, input), out + kCuts);
    std::vector<bool> moves = input.moves;
    moves[0] = moves[0] && has_zeros(input.column);
    moves[1] = moves[1] && has_ones(input.column);
    std::array<double, triangle(kCuts)> information{};
    std::copy_n(input.statistics + information_at_, information.size(), information.begin());
    newton_step(input, moves, information, {out, out + kCuts});
    const double gap = std::exp(input.params[1]);
    out[1] *= gap;
    shorten({out, out + kCuts}, kLongestStep);
    out[1] = std::log(std::max(1 + out[1] / gap, kLeastGapShare));
  }

  [[nodiscard]] std::optional<Index> dispersion_at() const override { return kCuts; }
  void report(double& intercept, double* params) const override {
    params[1] = params[0] + std::exp(params[1]);
    beta_->report(intercept, params + kCuts);
  }
  void unreport(double& intercept, double* estimates) const override {
    estimates[1] = std::log(estimates[1] - estimates[0]);
    beta_->unreport(intercept, estimates + kCuts);
  }

  void identify(const ColumnStats& column, bool* determined, bool* finite) const override {
    determined[0] = finite[0] = has_zeros(column);
    determined[1] = finite[1] = has_ones(column);
    determined[kCuts] = column.fractions > 0;
  }

 private:
  static constexpr Index kCuts = 2;
  static constexpr double kUnseen = 40;  // on the logit scale

  static bool has_zeros(const ColumnStats& column) { return column.minimum <= 0; }
  static bool has_ones(const ColumnStats& column) { return column.maximum >= 1; }

  template <class T>
  static TileEntries<T> inner(const TileEntries<T>& e, Buffer<T>& weights) {
    return after(kCuts, reweighted(e, weights, [](const auto& column, Index i) {
                   return (column.x(i) > 0.0) & (column.x(i) < 1.0) & column.weight(i);
                 }));
  }

  // c_0 moves both cutpoints, and the gap the upper.
  template <class P>
  void add_statistics(const Interval<P>& zeros, const Interval<P>& between, const Interval<P>& ones,
                      double gap, double* statistics) const {
    const double upper = sum(between.upper + ones.lower);
    const double upper_upper = sum(between.upper_upper + ones.lower_lower);
    const double across = sum(between.lower_upper);
    statistics[0] += sum(zeros.upper + between.lower) + upper;
    statistics[1] += gap * upper;
    double* information = statistics + information_at_;
    information[0] += sum(zeros.upper_upper + between.lower_lower) + 2 * across + upper_upper;
    information[1] += gap * (across + upper_upper);
    information[2] += gap * gap * upper_upper;
  }

  std::unique_ptr<Family> beta_;
  Index information_at_;
};

}  // namespace

std::unique_ptr<Family> make_ordered_beta(const FamilySpec& spec) {
  return std::make_unique<OrderedBeta>(spec.link);
}

}  // namespace expfa
