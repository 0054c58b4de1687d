#include "expfa/solvers/adam.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "expfa/families/probe.hpp"
#include "expfa/solvers/draws.hpp"
#include "expfa/solvers/gradients.hpp"

namespace expfa {
namespace {

constexpr double kFirstDecay = 0.9;
constexpr double kSecondDecay = 0.999;
constexpr double kEpsilon = 1e-8;

// Whitened, a batch's gradient has a standard deviation near 1 / sqrt(rows), so a rate of that size
// is Newton's step. The rate starts at kNewtonShare of it, times the learning rate, and halves in
// kHalvingSteps. The gradient's size is soon forgotten, since the coordinates change.
constexpr double kNewtonShare = 0.6, kHalvingSteps = 50, kWhitenedSecondDecay = 0.95;
// A column with large counts would hardly leave its start. So its predictor moves no more slowly
// than under the plain rate, taken at this step at the earliest.
constexpr double kEarliestPlainStep = 48;

// A step of 1 is a unit of the link, or a standard deviation of a column without a link.
std::vector<double> step_units(const Problem& problem, const Parameters& start,
                               Panel<const double> null_params) {
  std::vector<double> units;
  Probe<double> probe(1);
  for (Index j = 0; j < start.columns(); ++j) {
    double unit = 1;
    if (std::isinf(problem.predictor_scales[j])) {
      start.model().families[j]->moments(probe.entries(null_params[j]));
      unit = std::sqrt(probe.slope[0] / problem.columns[j].mean_weight());
    }
    for (Index a = 0; a < start.terms(); ++a) {
      units.push_back(problem.map.coefficient_roles[j][a] != ParameterMap::kFixed ? unit : 0);
    }
  }
  for (Index k = 0; k < start.columns() * start.width(); ++k) {
    units.push_back(problem.map.family_roles.data[k] != ParameterMap::kFixed ? 1 : 0);
  }
  return units;
}

}  // namespace

Adam::Adam(const Problem& problem, const Block& block, const Parameters& start,
           Panel<const double> null_params, const AdamOptions& options, AdamRandomness randomness,
           const SolverOptions& effort)
    : problem(problem),
      block(block),
      options(options),
      randomness(randomness),
      parameters(start),
      ties_(ties(problem.map.family_roles, start.columns())),
      units_(step_units(problem, start, null_params)),
      gradient_(units_.size()),
      first_moments_(units_.size()),
      second_moments_(units_.size()) {
  // The noise of draws dwarfs rounding. The Laplace correction is a small difference.
  const bool drawn =
      options.gradient == Gradient::kSampling || options.gradient == Gradient::kSimulated;
  clear_modes(drawn ? effort.first_precision : effort.last_precision);
}

void Adam::clear_modes(Precision precision) {
  const Index size = block.rows * Layout(parameters.model(), {}).state();
  if (precision == Precision::kSingle) {
    modes_ = std::vector<float>(size);
  } else {
    modes_ = std::vector<double>(size);
  }
}

void Adam::take_in_passes(Precision precision) {
  clear_modes(precision);
  order_.resize(block.rows);
  std::iota(order_.begin(), order_.end(), 0);
}

void Adam::whiten_by(const double* sums) {
  const Model model = parameters.model();
  whitening_.emplace(SumsLayout(model, {model, {}}), sums, units_.data());
}

// From a random word. A pass is Fisher and Yates's shuffle, a row at a time.
Index Adam::next_position(std::uint64_t word) {
  if (order_.empty()) return static_cast<Index>(word % block.rows);
  const Index place = visited_++ % block.rows;
  std::swap(order_[place], order_[place + word % (block.rows - place)]);
  return order_[place];
}

void Adam::take(Index steps, Executor& executor) {
  for (Index k = 0; k < steps; ++k) {
    std::visit([&](auto& modes) { step(modes, executor); }, modes_);
  }
}

template <class T>
void Adam::step(std::vector<T>& modes, Executor& executor) {
  const Model model = parameters.model();
  const Layout layout(model, {});
  const SumsLayout at(model, layout);
  const Index size = layout.state();
  std::vector<Index> positions(options.batch_size);
  std::vector<Index> rows(options.batch_size);
  std::vector<T> states(options.batch_size * size);
  Block batch = block;
  batch.rows = options.batch_size;
  batch.selection = rows.data();

  const std::uint64_t key = scramble(scramble(randomness.seed) + ++taken_);
  for (Index b = 0; b < batch.rows; ++b) {
    positions[b] = next_position(scramble(key + b));
    rows[b] = block.row_at(positions[b]);
    std::copy_n(modes.data() + positions[b] * size, size, states.data() + b * size);
  }
  const Draws draws(randomness.normal_pool, options.draws, scramble(~key));
  sums_.resize(at.size());
  estimate_gradient(options.gradient, batch, model, draws, states.data(), sums_.data(), executor);
  for (Index b = 0; b < batch.rows; ++b) {
    std::copy_n(states.data() + b * size, size, modes.data() + positions[b] * size);
  }
  read_gradient(at);
  ascend();
}

// That of the log-posterior, over the number of rows. Tied parameters all get their sum.
void Adam::read_gradient(const SumsLayout& at) {
  const Model model = parameters.model();
  const double of_batch = 1 / static_cast<double>(options.batch_size);
  const double of_table = 1 / static_cast<double>(block.rows);
  const Panel<double> of_families{gradient_.data() + at.columns * at.terms, parameters.width()};
  for (Index j = 0; j < at.columns; ++j) {
    for (Index a = 0; a < at.terms; ++a) {
      const double precision =
          a >= at.terms - problem.prior.terms ? problem.prior.precisions[j] : 0;
      gradient_[j * at.terms + a] = of_batch * sums_[at.of(at.gradient + a, j)] -
                                    of_table * precision * model.coefficients[j][a];
    }
    for (Index k = 0; k < model.families[j]->parameter_count(); ++k) {
      of_families[j][k] = of_batch * sums_[at.of(at.statistics + k, j)] +
                          of_table * problem.family_prior.slope(j, k, model.family_params[j][k]);
    }
  }
  for (const auto& tied : ties_) {
    double total = 0;
    for (const Index k : tied) total += of_families.data[k];
    for (const Index k : tied) of_families.data[k] = total;
  }
}

// Replaces the gradient by Adam's step at rate 1.
void Adam::normalise(Range part, double second_decay) {
  const auto t = static_cast<double>(taken_);
  const double first_scale = 1 / (1 - std::pow(kFirstDecay, t));
  const double second_scale = 1 / (1 - std::pow(second_decay, t));
  for (Index k = part.begin; k < part.end; ++k) {
    const double g = std::exchange(gradient_[k], 0);
    if (!std::isfinite(g * g)) continue;
    double& first = first_moments_[k];
    double& second = second_moments_[k];
    first += (1 - kFirstDecay) * (g - first);
    second += (1 - second_decay) * (g * g - second);
    gradient_[k] = first * first_scale / (std::sqrt(second * second_scale) + kEpsilon);
  }
}

void Adam::ascend() {
  const auto t = static_cast<double>(taken_);
  const auto plain_rate = [&](double step) { return options.learning_rate / (1 + 0.5 * step); };
  const Index size = std::ssize(gradient_);
  const Index terms = parameters.terms();
  const Index whitened = whitening_ ? parameters.columns() * terms : 0;
  for (Index k = 0; k < size; ++k) gradient_[k] *= units_[k];
  if (whitening_) {
    const Whitening& whitening = *whitening_;
    whitening.whiten(gradient_.data());
    normalise({0, whitened}, kWhitenedSecondDecay);
    whitening.unwhiten(gradient_.data());
    const double newton = kNewtonShare * options.learning_rate / (1 + t / kHalvingSteps) /
                          std::sqrt(static_cast<double>(options.batch_size));
    const double least = plain_rate(std::max(t, kEarliestPlainStep));
    for (Index j = 0; j < parameters.columns(); ++j) {
      const double rate = std::max(newton, least * std::sqrt(whitening.information(j)));
      for (Index k = j * terms; k < (j + 1) * terms; ++k) {
        parameters.values[k] += units_[k] * rate * gradient_[k];
      }
    }
  }
  normalise({whitened, size}, kSecondDecay);
  const double rate = plain_rate(t);
  for (Index k = whitened; k < size; ++k) parameters.values[k] += units_[k] * rate * gradient_[k];
  double* own = parameters.family_params().data();
  for (Index k = 0; k < parameters.columns() * parameters.width(); ++k) {
    own[k] = std::clamp(own[k], problem.lower.data[k], problem.upper.data[k]);
  }
}

}  // namespace expfa
