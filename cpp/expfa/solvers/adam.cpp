#include "expfa/solvers/adam.hpp"

#include <cmath>

#include "expfa/solvers/draws.hpp"

namespace expfa {
namespace {

constexpr double kFirstDecay = 0.9;
constexpr double kSecondDecay = 0.999;
constexpr double kEpsilon = 1e-8;

// The gradient of the log-posterior over the number of rows, in the order of the parameters.
std::vector<double> mean_gradient(const Model& model, const SumsLayout& at, const double* sums,
                                  const AdamParameters& parameters, Index batch, Index rows) {
  std::vector<double> gradient(at.columns * (at.terms + model.family_params.stride));
  const auto add = [&](Index parameter, Index vector, Index j) {
    gradient[parameters.leader[parameter]] +=
        sums[at.of(vector, j)] / static_cast<double>(batch) -
        parameters.prior_precision[parameter] *
            (parameters.values[parameter] - parameters.prior_mean[parameter]) /
            static_cast<double>(rows);
  };
  for (Index j = 0; j < at.columns; ++j) {
    for (Index a = 0; a < at.terms; ++a) add(j * at.terms + a, at.gradient + a, j);
    for (Index s = 0; s < model.families[j]->parameter_count(); ++s) {
      add(at.columns * at.terms + j * model.family_params.stride + s, at.statistics + s, j);
    }
  }
  return gradient;
}

void ascend(const std::vector<double>& gradient, Index step, double learning_rate,
            const AdamParameters& parameters) {
  const auto t = static_cast<double>(step);
  const double rate = learning_rate / (1 + 0.5 * t) / (1 - std::pow(kFirstDecay, t));
  const double second_scale = 1 / (1 - std::pow(kSecondDecay, t));
  for (Index k = 0; k < std::ssize(gradient); ++k) {
    const double g = gradient[parameters.leader[k]] * parameters.unit[k];
    if (!std::isfinite(g * g)) continue;
    double& first = parameters.first_moment[k];
    double& second = parameters.second_moment[k];
    first += (1 - kFirstDecay) * (g - first);
    second += (1 - kSecondDecay) * (g * g - second);
    const double move = rate * first / (std::sqrt(second * second_scale) + kEpsilon);
    parameters.values[k] = std::clamp(parameters.values[k] + parameters.unit[k] * move,
                                      parameters.lower[k], parameters.upper[k]);
  }
}

}  // namespace

template <class T>
void run_adam(const Block& block, const Model& model, const AdamOptions& options, Range steps,
              const AdamParameters& parameters, T* modes, Executor& executor) {
  const Layout layout(model, Posterior{});
  const SumsLayout at(model, layout);
  const Index size = layout.state();
  std::vector<double> sums(at.size());
  std::vector<Index> positions(options.batch_size);
  std::vector<Index> rows(options.batch_size);
  std::vector<T> states(options.batch_size * size);
  Block batch = block;
  batch.rows = options.batch_size;
  batch.selection = rows.data();

  for (Index step = steps.begin; step < steps.end; ++step) {
    const std::uint64_t key = scramble(scramble(options.seed) + step);
    for (Index b = 0; b < batch.rows; ++b) {
      positions[b] = static_cast<Index>(scramble(key + b) % block.rows);
      rows[b] = block.row_at(positions[b]);
      std::copy_n(modes + positions[b] * size, size, states.data() + b * size);
    }
    const Draws draws(options.normal_pool, options.draws, scramble(~key));
    estimate_gradient(options.gradient, batch, model, draws, states.data(), sums.data(), executor);
    for (Index b = 0; b < batch.rows; ++b) {
      std::copy_n(states.data() + b * size, size, modes + positions[b] * size);
    }
    ascend(mean_gradient(model, at, sums.data(), parameters, batch.rows, block.rows), step,
           options.learning_rate, parameters);
  }
}

template void run_adam(const Block&, const Model&, const AdamOptions&, Range, const AdamParameters&,
                       float*, Executor&);
template void run_adam(const Block&, const Model&, const AdamOptions&, Range, const AdamParameters&,
                       double*, Executor&);

}  // namespace expfa
