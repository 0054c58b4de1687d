// Each SIMD lane holds one unit, and every choice is a mask.
#include "expfa/counts/regression.hpp"

#include <bit>

#include "expfa/counts/combine.hpp"
#include "expfa/data/tile.hpp"
#include "expfa/numeric/elementary.hpp"
#include "expfa/numeric/lanes.hpp"

namespace expfa::counts {
namespace {

constexpr Index kUnitsPerTask = 256;
// Secant pairs that correct the groups' curvature.
constexpr Index kMemory = 6;
// The furthest that one step moves the predictor, as a root mean square over the points.
constexpr double kLongestStep = 2;
constexpr double kBacktrack = 0.3;
constexpr int kSpareTrials = 6;
// exp is clamped a little above this.
constexpr double kMostLogTotal = 50;

template <class T>
EXPFA_INLINE Pack<T> dot(const Pack<T>* a, const Pack<T>* b, Index size) {
  Pack<T> total = 0.0;
  for (Index k = 0; k < size; ++k) total = fma(a[k], b[k], total);
  return total;
}

// What all tasks share about the regressors.
template <class T>
struct Prepared {
  Transposed<T> points;
  std::vector<T> mean_squares;  // of each free feature, over the groups

  explicit Prepared(const Regressors<T>& regressors)
      : points(regressors.points), mean_squares(regressors.free()) {
    const Rows<const T> squares = regressors.group_squares;
    for (Index g = 0; g < squares.count; ++g) {
      for (Index a = 0; a < regressors.free(); ++a)
        mean_squares[a] += squares[g][packed(a, a)] / squares.count;
    }
  }
};

// The log-likelihood at some coefficients, without the prior.
template <class T>
struct Evaluation {
  Packs<T> coefficients, gradient, group_totals;
  Pack<T> value = 0.0, total = 0.0, log_total = 0.0;  // the fitted total, and log A

  explicit Evaluation(const Regressors<T>& regressors)
      : coefficients(regressors.width()),
        gradient(regressors.free()),
        group_totals(regressors.group_ends.size()) {}

  void take(Pack<T> mask, const Evaluation& other) {
    for (auto member :
         {&Evaluation::coefficients, &Evaluation::gradient, &Evaluation::group_totals}) {
      for (std::size_t k = 0; k < (this->*member).size(); ++k)
        (this->*member)[k] = select(mask, (other.*member)[k], (this->*member)[k]);
    }
    value = select(mask, other.value, value);
    total = select(mask, other.total, total);
    log_total = select(mask, other.log_total, log_total);
  }
};

template <class T>
class Likelihood {
  using P = Pack<T>;

 public:
  Likelihood(const Regressors<T>& regressors, const Prepared<T>& prepared, const Units<T>& units)
      : regressors_(regressors),
        prepared_(prepared),
        units_(units),
        sums_(regressors.free() + 1),
        extended_(regressors.points.width),
        scattered_(regressors.width()),
        terms_(Transposed<T>::kPiece),
        moments_(regressors.free() + 1),
        weights_(units.saturation != nullptr ? regressors.points.count : 0) {}

  // Turns to the units from `first` on, and evaluates them at their start.
  void begin(Index first, Evaluation<T>& at) {
    const Index count = units_.sums.count;
    load_lanes(units_.sums, first, sums_.data());
    load_lanes(units_.start, first, at.coefficients.data());
    if (units_.rates != nullptr) load_lanes<T>({units_.rates, count, 1}, first, &rate_);
    if (!weights_.empty()) load_lanes<T>({units_.saturation, count, 1}, first, &saturation_);
    evaluate(at, true);
  }

  void evaluate(Evaluation<T>& at, bool reweigh = false) {
    const Index width = regressors_.width();
    const Index free = regressors_.free();
    const P* c = at.coefficients.data();
    combine(regressors_.scatter, c, width, scattered_.data());
    extended_.front() = 0.5 * dot(c, scattered_.data(), width);
    std::copy_n(c, width, extended_.begin() + 1);
    extended_.back() = 1.0;
    sum_over_points(at.group_totals, reweigh);

    P sum = 0.0;
    for (const P part : at.group_totals) sum += part;
    const P rate = fits_rate() ? sums_[free] / sum : rate_;
    at.log_total = log(sum);
    at.total = rate * sum;
    at.value = dot(c, sums_.data(), free) - (fits_rate() ? sums_[free] * at.log_total : at.total);
    for (P& part : at.group_totals) part *= rate;
    for (Index a = 0; a < free; ++a)
      at.gradient[a] = sums_[a] - rate * fma(moments_[0], scattered_[a], moments_[a + 1]);
  }

  [[nodiscard]] bool fits_rate() const { return units_.rates == nullptr; }

 private:
  void sum_over_points(Packs<T>& group_totals, bool reweigh) {
    std::ranges::fill(moments_, P(0.0));
    std::ranges::fill(group_totals, P(0.0));
    Index group = 0;
    Range{0, regressors_.points.count}.for_each_piece(Transposed<T>::kPiece, [&](Range piece) {
      P* terms = terms_.data();
      combine(prepared_.points.from(piece.begin), extended_.data(), piece.size(), terms);
      for (Index k = 0; k < piece.size(); ++k) terms[k] = exp(terms[k]);
      if (!weights_.empty()) weigh(piece, reweigh);
      for (Index k = piece.begin; k < piece.end;) {
        const Index end = std::min(piece.end, regressors_.group_ends[group]);
        P total = 0.0;
        for (; k < end; ++k) total += terms[k - piece.begin];
        group_totals[group] += total;
        if (k == regressors_.group_ends[group]) ++group;
      }
      const Rows<const T> points{regressors_.points[piece.begin], piece.size(),
                                 regressors_.points.width};
      combine(points, terms, std::ssize(moments_), moments_.data(), true);
    });
  }

  void weigh(Range piece, bool reweigh) {
    for (Index k = piece.begin; k < piece.end; ++k) {
      P& term = terms_[k - piece.begin];
      if (reweigh) weights_[k] = P(1.0) / fma(saturation_ * regressors_.crowding[k], term, P(1.0));
      term *= weights_[k];
    }
  }

  const Regressors<T>& regressors_;
  const Prepared<T>& prepared_;
  const Units<T>& units_;
  Packs<T> sums_, extended_, scattered_, terms_, moments_, weights_;
  P rate_ = 0.0, saturation_ = 0.0;
};

// The inverse curvature: the groups' moments, corrected by L-BFGS.
template <class T>
class Curvature {
  using P = Pack<T>;

 public:
  explicit Curvature(const Regressors<T>& regressors)
      : regressors_(regressors),
        order_(regressors.free()),
        factor_(triangle(order_)),
        mean_(order_),
        moves_(kMemory * order_),
        changes_(kMemory * order_) {}

  // A fitted rate takes up the mean of f, and leaves its covariance.
  void renew(const Evaluation<T>& at, const Packs<T>& penalty, bool centred) {
    combine(regressors_.group_squares, at.group_totals.data(), triangle(order_), factor_.data());
    combine(regressors_.group_means, at.group_totals.data(), order_, mean_.data());
    const P share = centred ? P(-1.0) / max(at.total, P(1e-20)) : P(0.0);
    for (Index a = 0; a < order_; ++a) {
      P* row = &factor_[triangle(a)];
      const P scaled = share * mean_[a];
      for (Index b = 0; b <= a; ++b) row[b] = fma(scaled, mean_[b], row[b]);
      row[a] += penalty[a];
    }
    for (Index b = 0; b < order_; ++b) eliminate(b, penalty[b]);
    pairs_ = 0;
  }

  // Given the later coefficients. These multiply to the determinant of the covariance.
  [[nodiscard]] P variance(Index a) const { return factor_[packed(a, a)] * factor_[packed(a, a)]; }

  // `move` changed the gradient by minus `change`.
  void learn(const Packs<T>& move, const Packs<T>& change) {
    const Index slot = pairs_++ % kMemory;
    std::ranges::copy(move, moves_.begin() + slot * order_);
    std::ranges::copy(change, changes_.begin() + slot * order_);
    const P product = dot(move.data(), change.data(), order_);
    inverse_products_[slot] = (product > 1e-20) & (P(1.0) / product);
  }

  void solve(Packs<T>& vector) const {
    const Index oldest = std::max<Index>(pairs_ - kMemory, 0);
    P shares[kMemory];
    for (Index pair = pairs_ - 1; pair >= oldest; --pair) {
      const Index slot = pair % kMemory;
      shares[slot] = inverse_products_[slot] * dot(&moves_[slot * order_], vector.data(), order_);
      for (Index a = 0; a < order_; ++a) vector[a] -= shares[slot] * changes_[slot * order_ + a];
    }
    substitute(vector.data());
    for (Index pair = oldest; pair < pairs_; ++pair) {
      const Index slot = pair % kMemory;
      const P share = shares[slot] - inverse_products_[slot] *
                                         dot(&changes_[slot * order_], vector.data(), order_);
      for (Index a = 0; a < order_; ++a) vector[a] += share * moves_[slot * order_ + a];
    }
  }

 private:
  // Column b of the Cholesky factor, whose diagonal is kept inverted. Only rounding can take a
  // pivot under the penalty. lanes.hpp has this in double precision, at four times the cost.
  void eliminate(Index b, P least) {
    P* row = &factor_[triangle(b)];
    row[b] = P(1.0) / sqrt(max(row[b] - dot(row, row, b), max(least, 1e-5 * row[b])));
    Index a = b + 1;
    for (; a + 6 <= order_; a += 6) eliminate_rows<6>(a, b);
    for (; a + 2 <= order_; a += 2) eliminate_rows<2>(a, b);
    if (a < order_) eliminate_rows<1>(a, b);
  }

  template <Index Count>
  EXPFA_INLINE void eliminate_rows(Index first, Index b) {
    const P* pivot_row = &factor_[triangle(b)];
    P* rows[Count];
    P totals[Count];
    for (Index r = 0; r < Count; ++r) {
      rows[r] = &factor_[triangle(first + r)];
      totals[r] = 0.0;
    }
    for (Index k = 0; k < b; ++k) {
      for (Index r = 0; r < Count; ++r) totals[r] = fma(rows[r][k], pivot_row[k], totals[r]);
    }
    for (Index r = 0; r < Count; ++r) rows[r][b] = (rows[r][b] - totals[r]) * pivot_row[b];
  }

  void substitute(P* vector) const {
    for (Index a = 0; a < order_; ++a) {
      const P* row = &factor_[triangle(a)];
      vector[a] = (vector[a] - dot(row, vector, a)) * row[a];
    }
    for (Index a = order_ - 1; a >= 0; --a) {
      const P* row = &factor_[triangle(a)];
      const P solved = vector[a] * row[a];
      vector[a] = solved;
      for (Index b = 0; b < a; ++b) vector[b] -= row[b] * solved;
    }
  }

  const Regressors<T>& regressors_;
  Index order_;
  Packs<T> factor_, mean_, moves_, changes_;
  std::array<P, kMemory> inverse_products_{};
  Index pairs_ = 0;
};

template <class T>
class Solver {
  using P = Pack<T>;

 public:
  Solver(const Regressors<T>& regressors, const Units<T>& units,
         const RegressionOptions<T>& options, const Prepared<T>& prepared)
      : regressors_(regressors),
        units_(units),
        options_(options),
        mean_squares_(prepared.mean_squares),
        free_(regressors.free()),
        likelihood_(regressors, prepared, units),
        curvature_(regressors),
        current_(regressors),
        trial_(regressors),
        penalty_(free_),
        gradient_(free_),
        step_(free_),
        variances_(free_) {}

  void solve(Index first) {
    likelihood_.begin(first, current_);
    std::ranges::fill(variances_, P(0.0));
    P active = P(0.0) < P(1.0);
    P length = 1.0;
    P taken = 0.0;
    P gained = 0.0;
    for (int trial = 0; trial < options_.steps + kSpareTrials; ++trial) {
      active = active & (taken < options_.steps);
      if (!any(active)) break;
      update_penalty();
      // The schedule is fixed, since one that followed the lanes would tie them together.
      if (trial == 0 || (trial > 1 && std::has_single_bit(static_cast<unsigned>(trial))))
        renew_curvature(active);
      active = active & (propose() > options_.tolerance);
      if (!any(active)) break;
      const P gain = attempt(active & length);
      const P accepted = active & is_acceptable(gain);
      remember();
      current_.take(accepted, trial_);
      gained += accepted & gain;
      taken += accepted & 1.0;
      length = select(accepted, P(1.0), kBacktrack * length);
    }
    store_lanes(current_.coefficients.data(), units_.coefficients, first);
    store_lanes(variances_.data(), units_.variances, first);
    const P summary[] = {current_.log_total, gained};
    store_lanes(summary, units_.summary, first);
  }

 private:
  void update_penalty() {
    for (Index a = 0; a < free_; ++a) penalty_[a] = options_.prior[a];
    combine(regressors_.group_variances, current_.group_totals.data(), free_, penalty_.data(),
            true);
  }

  void renew_curvature(P active) {
    curvature_.renew(current_, penalty_, likelihood_.fits_rate());
    for (Index a = 0; a < free_; ++a)
      variances_[a] = select(active, curvature_.variance(a), variances_[a]);
  }

  // Sets the quasi-Newton step, and returns the gain that it forecasts.
  P propose() {
    for (Index a = 0; a < free_; ++a)
      gradient_[a] = current_.gradient[a] - penalty_[a] * current_.coefficients[a];
    step_ = gradient_;
    curvature_.solve(step_);
    // A gradient is known only to the rounding of its total.
    const P noise = current_.total * (100 * std::numeric_limits<T>::epsilon() *
                                      std::numeric_limits<T>::epsilon() * free_);
    return 0.5 * dot(gradient_.data(), step_.data(), free_) - noise;
  }

  // Evaluates this share of the step, and returns its gain.
  P attempt(P length) {
    P squares = 1e-20;
    for (Index a = 0; a < free_; ++a) squares = fma(step_[a] * mean_squares_[a], step_[a], squares);
    length *= min(P(1.0), kLongestStep / sqrt(squares));
    trial_.coefficients = current_.coefficients;
    P cost = 0.0;
    for (Index a = 0; a < free_; ++a) {
      step_[a] *= length;
      trial_.coefficients[a] += step_[a];
      cost += penalty_[a] * step_[a] * fma(P(0.5), step_[a], current_.coefficients[a]);
    }
    likelihood_.evaluate(trial_);
    return trial_.value - current_.value - cost;
  }

  [[nodiscard]] P is_acceptable(P gain) const {
    const P rounding =
        (abs(current_.value) + current_.total) * (8 * std::numeric_limits<T>::epsilon());
    return (gain >= -rounding) & (trial_.log_total < kMostLogTotal);
  }

  void remember() {
    for (Index a = 0; a < free_; ++a)
      gradient_[a] = fma(penalty_[a], step_[a], current_.gradient[a] - trial_.gradient[a]);
    curvature_.learn(step_, gradient_);
  }

  const Regressors<T>& regressors_;
  const Units<T>& units_;
  const RegressionOptions<T>& options_;
  const std::vector<T>& mean_squares_;
  Index free_;
  Likelihood<T> likelihood_;
  Curvature<T> curvature_;
  Evaluation<T> current_, trial_;
  Packs<T> penalty_, gradient_, step_, variances_;
};

}  // namespace

template <class T>
void regress(const Regressors<T>& regressors, const Units<T>& units,
             const RegressionOptions<T>& options, Executor& executor) {
  const Prepared<T> prepared(regressors);
  const Range all{0, units.sums.count};
  const double flops =
      8.0 * static_cast<double>(all.size() * regressors.points.count * regressors.width());
  executor.parallel_for(ceil_div(all.size(), kUnitsPerTask), flops, [&](Index task) {
    executor.checkpoint();
    Solver<T> solver(regressors, units, options, prepared);
    all.piece(task, kUnitsPerTask).for_each_piece(Pack<T>::kSize, [&](Range lanes) {
      solver.solve(lanes.begin);
    });
  });
}

template void regress(const Regressors<float>&, const Units<float>&,
                      const RegressionOptions<float>&, Executor&);
template void regress(const Regressors<double>&, const Units<double>&,
                      const RegressionOptions<double>&, Executor&);

}  // namespace expfa::counts
