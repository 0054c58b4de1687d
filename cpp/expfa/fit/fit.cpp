#include "expfa/fit.hpp"

#include <numbers>
#include <stdexcept>

#include "expfa/fit/adam_ascent.hpp"
#include "expfa/fit/identification.hpp"
#include "expfa/fit/rules.hpp"
#include "expfa/fit/sample.hpp"
#include "expfa/fit/setup.hpp"
#include "expfa/fit/start.hpp"
#include "expfa/solvers/draws.hpp"
#include "expfa/sweep/residual_product.hpp"
#include "expfa/sweep/rows.hpp"

namespace expfa {
namespace {

void check(const Block& data, const Options& options) {
  const auto need = [](bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
  };
  need(data.values != nullptr && data.rows > 0 && data.columns > 0, "the table is empty");
  need(data.covariates.stride == 0 || data.covariates.data != nullptr, "covariates has no data");
  need(options.rank >= 0 && options.rank <= data.columns, "rank must be from 0 to the columns");
  need(options.loading_prior_sd.value_or(1) > 0, "loading_prior_sd must be positive");
  need(options.max_iter > 0 && options.threads > 0, "max_iter and threads must be positive");
  need(options.tol >= 0, "tol must not be negative");
  need(options.nodes >= 2 && options.nodes <= 200, "nodes must be from 2 to 200");
  need(options.adam.batch_size > 0 && options.adam.draws > 0 && options.adam.learning_rate > 0,
       "Adam's batch_size, draws and learning_rate must be positive");
}

// By Box and Muller's transform, so that they do not depend on the standard library.
DenseMatrix standard_normals(Index rows, Index columns, std::uint64_t seed) {
  std::uint64_t counter = scramble(seed);
  const auto uniform = [&] {
    return static_cast<double>((scramble(counter++) >> 11U) + 1) * 0x1p-53;
  };
  DenseMatrix draws(rows, columns);
  for (Index k = 0; k < draws.size(); ++k) {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    draws.data()[k] = radius * std::cos(2 * std::numbers::pi * uniform());
  }
  return draws;
}

Parameters null_model(Setup& setup, Executor& executor) {
  const Block& block = setup.block;
  Parameters null(setup.at_means());
  null.assign(setup.at_means());
  const SolverOptions effort =
      null_model_effort(null.model(), block.offsets != nullptr || block.row_offsets != nullptr);
  if (effort.max_iter == 0) return null;
  const Problem problem = setup.problem(0);
  BlockEvaluator evaluator(block);
  Optimiser optimiser(problem, null, {&evaluator});
  optimiser.run(*make_bound(false, {}), effort, executor);
  return optimiser.parameters();
}

Parameters spectral_start(const Problem& problem, const Block& block, const Parameters& null,
                          const Options& options, Executor& executor) {
  if (options.rank == 0) return null;
  const Model plain = null.model();
  const RowSample few(block, Starts::stride(block.rows));
  Vector sums(SumsLayout(plain, {plain, {}}).size());
  sum_columns<double>({few.block, plain, {.averaged = false}, executor}, nullptr, {}, sums.data());
  const Starts starts(plain, problem.columns, problem.predictor_scales, sums.data());
  const auto product = [&](const DenseMatrix& basis) {
    DenseMatrix found(basis.cols(), basis.rows());
    residual_product<double>({block, plain, {.averaged = false}, executor}, basis.data(),
                             basis.cols(), kUsualClip, found.data());
    return DenseMatrix(found.transpose());
  };
  const DenseMatrix draws =
      standard_normals(block.columns, starts.draws(options.rank), options.seed);

  Model grown = plain;
  grown.rank = options.rank;
  Parameters start(grown);
  start.coefficients().leftCols(plain.fixed) = null.coefficients();
  start.coefficients().rightCols(options.rank) =
      starts.spectral(draws, options.rank, product, executor);
  start.family_params() = null.family_params();
  return start;
}

// Moves `parameters` from the start to the estimates.
Summary maximise(const Problem& problem, const Block& block, const Parameters& null,
                 const Options& options, Parameters& parameters, Executor& executor) {
  const SolverOptions effort{
      .max_iter = options.max_iter,
      .tol = options.tol,
      .first_precision = options.single_first ? Precision::kSingle : Precision::kDouble,
      .report = options.report};
  if (options.solver == Solver::kAdam && options.rank > 0) {
    const DenseMatrix pool = standard_normals(1, AdamRandomness::kPoolSize, ~options.seed);
    Adam adam(problem, block, parameters, null.model().family_params, options.adam,
              {options.seed, {pool.data(), AdamRandomness::kPoolSize}}, effort);
    const AdamAscent ascent = ascend(adam, effort, executor);
    parameters = ascent.parameters;
    return ascent.summary;
  }
  std::optional<Cubature> grid;
  if (options.solver == Solver::kEm && options.rank > 0) {
    grid = pruned_grid(options.rank, options.nodes, kMostNodes);
    if (!grid) throw std::invalid_argument("EM's grid is too large: lower the rank or the nodes");
  }
  BlockEvaluator evaluator(block);
  Optimiser optimiser(problem, parameters, {&evaluator});
  Summary summary = optimiser.run(*make_bound(false, {}), effort, executor);
  if (grid) summary = optimiser.run(*make_cubature(*grid), effort, executor);
  parameters = optimiser.parameters();
  return summary;
}

std::vector<double> posterior_modes(const Block& block, const Model& model, Executor& executor) {
  // Most rows need under ten steps. From above, each lowers exp(eta) by a factor of e.
  constexpr int kMostSteps = 5000;
  const Pass<double> pass(block, model, {.averaged = false}, executor);
  const Index size = pass.layout.state();
  std::vector<double> states(block.rows * size);
  update_rows<double>(pass, {.max_steps = kMostSteps}, nullptr, states.data());
  std::vector<double> modes(block.rows * model.rank);
  for (Index i = 0; i < block.rows; ++i) {
    std::copy_n(states.data() + i * size, model.rank, modes.data() + i * model.rank);
  }
  return modes;
}

Result report(const Model& model) {
  Result result;
  for (Index j = 0; j < model.columns(); ++j) {
    const Family& family = *model.families[j];
    const double* own = model.coefficients[j];
    result.slopes.insert(result.slopes.end(), own + 1, own + model.fixed);
    result.loadings.insert(result.loadings.end(), own + model.fixed, model.coefficients[j + 1]);
    auto& estimates = result.family_estimates.emplace_back(
        model.family_params[j], model.family_params[j] + family.parameter_count());
    family.report(result.intercepts.emplace_back(*own), estimates.data());
    const auto at = family.dispersion_at();
    result.dispersions.push_back(at ? estimates[*at] : 1);
  }
  return result;
}

}  // namespace

Result fit(const Block& data, std::span<const FamilySpec> families, const Options& options) {
  check(data, options);
  Executor executor(options.threads);
  Setup setup(data, families, options, executor);
  const Parameters null = null_model(setup, executor);
  setup.bound_by(null.family_params().data());
  const Problem problem = setup.problem(options.rank);
  Parameters parameters = spectral_start(problem, setup.block, null, options, executor);
  const Summary summary = maximise(problem, setup.block, null, options, parameters, executor);

  parameters.coefficients().rightCols(options.rank) = PrincipalAxes(parameters.loadings()).loadings;
  Result result = report(parameters.model());
  result.scores = posterior_modes(setup.block, parameters.model(), executor);
  result.summary = {summary.path.back(), std::ssize(summary.path), summary.converged};
  return result;
}

}  // namespace expfa
