#include "expfa/pooled/fit/scalar_prior.hpp"

#include <algorithm>
#include <cmath>

namespace expfa::pooled {
namespace {

// The spread of fewer values is too uncertain to shrink them by.
constexpr Index kLeastColumns = 10;
// The variance stays above this share of a typical column's sampling variance. Under that, the
// columns' own data would hardly move them, and it could never grow again.
constexpr double kLeastShare = 0.1;
// A local model holds only nearby, so one sweep changes the variance by no more than this factor.
constexpr double kLargestChange = 3;
constexpr int kRounds = 4;

}  // namespace

// EM's update, which cannot lower the bound.
ScalarPrior prior_of_posteriors(std::span<const ScalarPosterior> columns) {
  const auto count = static_cast<double>(columns.size());
  double mean = 0;
  double information = 0;
  for (const ScalarPosterior& column : columns) {
    mean += column.mean / count;
    information += column.information;
  }
  if (std::ssize(columns) < kLeastColumns || !(information > 0)) return {};
  double variance = 0;
  for (const ScalarPosterior& column : columns) {
    variance += (std::pow(column.mean - mean, 2) + column.variance) / count;
  }
  return {mean, 1 / std::max(variance, kLeastShare * count / information)};
}

// MacKay's update: the sum of squares, over how many of the values the data determine.
ScalarPrior prior_of_likelihoods(std::span<const LocalLikelihood> columns, ScalarPrior last) {
  const auto count = static_cast<double>(columns.size());
  double information = 0;
  for (const LocalLikelihood& column : columns) information += column.information;
  if (std::ssize(columns) < kLeastColumns || !(information > 0)) return {};
  const double least = kLeastShare * count / information;
  if (last.precision == 0) {
    double squares = 0;
    for (const LocalLikelihood& column : columns) last.mean += column.value / count;
    for (const LocalLikelihood& column : columns) squares += std::pow(column.value - last.mean, 2);
    last.precision = 1 / (squares / count + std::min(count / information, 1e100));
  }
  ScalarPrior prior = last;
  for (int round = 0; round < kRounds; ++round) {
    double determined = 0;
    double total = 0;
    double squares = 0;
    for (const auto& [value, gradient, own] : columns) {
      const double variance = 1 / (own + prior.precision);
      // No further than its sampling error and the prior's spread make plausible.
      const double reach = 3 / std::sqrt(prior.precision) + std::abs(value - prior.mean);
      const double deviation =
          std::clamp((own * (value - prior.mean) + gradient) * variance, -reach, reach);
      determined += own * variance;
      total += deviation;
      squares += deviation * deviation;
    }
    const double variance =
        std::clamp(std::max(squares / determined, least), 1 / (kLargestChange * last.precision),
                   kLargestChange / last.precision);
    const double reach = std::sqrt(variance) / kRounds;
    prior = {prior.mean + std::clamp(total / determined, -reach, reach), 1 / variance};
  }
  return prior;
}

}  // namespace expfa::pooled
