#include "expfa/fit/adam_ascent.hpp"

#include <deque>

#include "expfa/fit/rules.hpp"
#include "expfa/fit/sample.hpp"

namespace expfa {
namespace {

// An iteration keeps so many points, so many steps apart.
constexpr Index kIterates = 5, kStepsPerIterate = 5;
// The average spans one more iteration after each kWindowGrowth, as the drift slows and the noise
// comes to matter more.
constexpr Index kWindowGrowth = 5, kLongestWindow = 4;
// Sampling noise hides gains under kNoiseTolerances times the tolerance in kPatience iterations.
constexpr Index kPatience = 8;
constexpr double kNoiseTolerances = 100;

constexpr Index kMonitoredRows = 1000;
// More columns cost more, and make a posterior more nearly Gaussian: nodes times columns are these.
constexpr Index kMonitoredNodeEntries = 2000, kMostMonitoredNodes = 256;

// On a large table, posteriors are so nearly Gaussian that the bound can judge. Steps are whitened
// by its curvature, and go through the rows in passes.
constexpr Index kLargeTableColumns = 256;
constexpr double kLargeTableEntries = 1e6;
constexpr double kBoundRowTolerance = 1e-3;
// With less noise, fewer iterations show a gain: those of kPatientPasses, and at least two.
constexpr Index kPatientPasses = 3, kLeastPatience = 2;
// Sampling noise is worth half a nat for each coefficient. By default, a large table's fit stops at
// gains of a hundredth of that.
constexpr double kTolerancesPerCoefficient = 5e4;

Cubature monitor_rule(const Adam& adam) {
  const Index rank = adam.parameters.model().rank;
  const Index budget =
      std::min(std::max(kMonitoredNodeEntries / adam.block.columns, 4 * rank), kMostMonitoredNodes);
  if (auto grid = finest_grid(rank, budget)) return *grid;
  const auto pool = adam.randomness.normal_pool;
  DenseMatrix half(balanced_pairs(rank, budget), rank);
  for (Index k = 0; k < half.size(); ++k) half.data()[k] = pool[k % pool.size()];
  return balanced_rule(half);
}

// The log-posterior and the sums of a sweep, estimated on a fixed sample of the rows.
class Monitor {
 public:
  // With `bound`, it takes the variational bound in that precision, and not the likelihood.
  Monitor(const Adam& adam, std::optional<Precision> bound)
      : problem_(adam.problem),
        sample_(adam.block, ceil_div(adam.block.rows, kMonitoredRows)),
        scale_(static_cast<double>(adam.block.rows) / static_cast<double>(sample_.block.rows)),
        objective_(bound ? make_bound(false, {}) : make_cubature(monitor_rule(adam))),
        precision_(bound.value_or(Precision::kDouble)),
        evaluator_(sample_.block) {}

  double measure(const Parameters& parameters, Executor& executor) {
    const Model model = parameters.model();
    sums.resize(SumsLayout(model, objective_->layout(model)).size());
    const Trial trial{.model = model, .row_tolerance = kBoundRowTolerance};
    const double total = evaluator_.evaluate(*objective_, trial, precision_, sums.data(), executor);
    double value = problem_.constant + scale_ * total;
    evaluator_.accept();
    sums *= scale_;
    for (Index j = 0; j < model.columns(); ++j) value += problem_.log_prior(model, j);
    return std::isfinite(value + sums.sum()) ? value : -kInfinity;
  }

  // The change of coefficients that recentres and rescales the factors, after `measure`.
  DenseMatrix expansion(Parameters parameters, Executor& executor) const {
    const Parameters swept = parameters;
    const Model model = swept.model();
    const DenseMatrix basis = expand(problem_.prior, problem_.map.freedom(model), *objective_,
                                     model, sums.data(), parameters, executor)
                                  .basis;
    DenseMatrix forward = DenseMatrix::Identity(swept.terms(), swept.terms());
    if (basis.size() > 0) forward.bottomRows(model.rank) = basis;
    return inverse(forward);
  }

  Vector sums;

 private:
  const Problem& problem_;
  RowSample sample_;
  double scale_;
  std::unique_ptr<Objective> objective_;
  Precision precision_;
  BlockEvaluator evaluator_;
};

// The fit ends once so many iterations together gain less than the threshold.
struct StoppingRule {
  Index patience;
  double threshold;
};

StoppingRule stopping_rule(const Adam& adam, double tol, bool large) {
  const double noise = kNoiseTolerances * tol * adam.problem.entries();
  if (!large) return {kPatience, noise};
  const Index rows_seen = kIterates * kStepsPerIterate * adam.options.batch_size;
  const auto coefficients = static_cast<double>(adam.parameters.coefficients().size());
  return {
      std::clamp(ceil_div(kPatientPasses * adam.block.rows, rows_seen), kLeastPatience, kPatience),
      std::max(noise, kTolerancesPerCoefficient * tol * coefficients)};
}

}  // namespace

AdamAscent ascend(Adam& adam, const SolverOptions& options, Executor& executor) {
  // The two baselines run as they were published.
  const bool expands =
      adam.options.gradient == Gradient::kSampling || adam.options.gradient == Gradient::kLaplace;
  const bool large = expands && adam.block.columns >= kLargeTableColumns &&
                     adam.problem.entries() >= kLargeTableEntries;
  if (large) adam.take_in_passes(options.first_precision);
  Monitor monitor(adam, large ? std::optional(options.first_precision) : std::nullopt);
  const auto judge = [&](const Parameters& parameters) {
    const double value = monitor.measure(parameters, executor);
    if (large && std::isfinite(value)) adam.whiten_by(monitor.sums.data());
    return value;
  };
  const auto [patience, threshold] = stopping_rule(adam, options.tol, large);
  double highest = judge(adam.parameters);
  AdamAscent best{adam.parameters, monitor.sums};
  std::deque<Parameters> iterates;
  std::vector<double> records;  // the highest average so far, after each iteration
  for (Index done = 0; done < options.max_iter && !best.summary.converged; ++done) {
    for (Index k = 0; k < kIterates; ++k) {
      adam.take(kStepsPerIterate, executor);
      iterates.push_back(adam.parameters);
    }
    const Index window = kIterates * std::min(1 + done / kWindowGrowth, kLongestWindow);
    while (std::ssize(iterates) > window) iterates.pop_front();
    Parameters average = iterates.front();
    for (Index k = 1; k < std::ssize(iterates); ++k) average.values += iterates[k].values;
    average.values /= static_cast<double>(iterates.size());

    const double value = judge(average);
    if (value > highest) {
      highest = value;
      best.parameters = average;
      best.sums = monitor.sums;
    }
    if (expands && std::isfinite(value)) {
      const DenseMatrix change = monitor.expansion(average, executor);
      for (Parameters& one : iterates) one.coefficients() = times(one.coefficients(), change);
      adam.parameters = iterates.back();
    }
    best.summary.path.push_back(highest);
    if (options.report) options.report(value);
    records.push_back(done > 0 ? std::max(records.back(), value) : value);
    best.summary.converged =
        done >= patience && records[done] - records[done - patience] < threshold;
  }
  return best;
}

}  // namespace expfa
