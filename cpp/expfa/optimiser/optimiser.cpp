#include "expfa/optimiser/optimiser.hpp"

#include <stdexcept>
#include <utility>

#include "expfa/optimiser/forecast.hpp"
#include "expfa/sweep/partition.hpp"

namespace expfa {
namespace {

// A row's step goes unchecked if it moves the predictors by less than this, in mean square.
constexpr double kRowTolerance = 0.02;
// While plain steps converge this fast, older curvature would only mislead them.
constexpr double kFastRate = 0.07;
// The objective's quadrature and the step's can disagree by this many nats an entry.
constexpr double kQuadratureError = 1e-6;
// A failure in single precision is likely to be rounding, which shorter steps do not cure.
constexpr int kSingleAttempts = 2, kDoubleAttempts = 8;

}  // namespace

Optimiser::Optimiser(const Problem& problem, const Model& start, Evaluator& evaluator)
    : problem_(problem),
      evaluator_(evaluator),
      freedom_(problem.map.freedom(start)),
      here_{Parameters(start)},
      trial_{Parameters(start)},
      step_(start),
      plain_(start),
      correction_(start) {
  here_.parameters.assign(start);
}

Summary Optimiser::run(const Objective& objective, const SolverOptions& options,
                       Executor& executor) {
  objective_ = &objective;
  tilt_ = options.tilt;
  executor_ = &executor;
  precision_ = options.first_precision;
  begin();
  const double threshold = options.tol * problem_.entries();
  Summary summary{{here_.objective}};
  Forecast forecast;
  while (true) {
    if (options.report) options.report(here_.objective);
    executor.checkpoint();
    step_.solve(problem_, here_.parameters, objective.layout(plain_.model()), here_.sums.data(),
                executor);
    take_plain_step();
    const double predicted = step_.gain + expansion_.gain;
    const double remaining = forecast.remaining(predicted);
    const bool precise = here_.precision >= options.last_precision;
    summary.converged = precise && remaining <= threshold;
    if (summary.converged || std::ssize(summary.path) >= options.max_iter) break;
    // The step that should end the fit is the first in its last precision.
    if (!precise && remaining * std::max(forecast.rate(predicted), 0.2) <= threshold) {
      precision_ = options.last_precision;
    }

    if (!forecast.has_stalled() && advance()) {
      const bool comparable = trial_.precision == here_.precision;
      forecast.record(predicted, gain(), comparable ? here_.rounding : kInfinity);
      accept_trial();
      summary.path.push_back(here_.objective);
    } else if (here_.precision == Precision::kSingle) {
      precision_ = Precision::kDouble;
      forecast = {};
      evaluate(here_, {});
      evaluator_.accept();
    } else {
      const double limit = std::max(100 * threshold, kQuadratureError * problem_.entries());
      summary.converged = predicted <= limit + here_.rounding;
      break;
    }
  }
  return summary;
}

void Optimiser::begin() {
  fractions_ = Vector::Ones(plain_.columns());
  reach_ = 1;
  row_tolerance_ = kRowTolerance;
  last_step_gain_ = 0;
  lbfgs_.forget_last_point();
  evaluate(here_, {});
  if (!std::isfinite(here_.objective) && precision_ == Precision::kSingle) {
    precision_ = Precision::kDouble;
    evaluate(here_, {});
  }
  if (!std::isfinite(here_.objective)) {
    throw std::domain_error("The likelihood overflows. Rescale X, the weights or the offset.");
  }
  evaluator_.accept();
}

// A trial step may overflow. It is then rejected like any other that fails.
void Optimiser::evaluate(Point& point, const DenseMatrix& basis) {
  const Trial trial{point.parameters.model(), basis.size() > 0 ? basis.data() : nullptr,
                    row_tolerance_};
  const SumsLayout at(trial.model, objective_->layout(trial.model));
  point.sums.resize(at.size());
  point.precision = precision_;
  const double value =
      evaluator_.evaluate(*objective_, trial, precision_, point.sums.data(), *executor_);

  const Eigen::Map<const DenseMatrix> vectors(point.sums.data(), at.vectors, at.columns);
  const auto coefficients = std::as_const(point.parameters).coefficients();
  Vector sizes(at.columns);
  const double penalty = sum_panels(*executor_, at.columns, at.vectors / 4, [&](Range panel) {
    // Any sum that is not finite makes this NaN.
    double part = 0 * vectors.middleCols(panel.begin, panel.size()).sum();
    for (Index j = panel.begin; j < panel.end; ++j) {
      part += problem_.prior.precisions[j] *
              coefficients.row(j).tail(problem_.prior.terms).squaredNorm() / 2;
      part -= problem_.family_prior.log_density(j, trial.model.family_params[j]);
      sizes[j] = std::abs(point.sums[j]) + problem_.columns[j].count;
    }
    return part;
  });
  point.objective =
      value + problem_.constant - penalty + (tilt_ != nullptr ? apply_tilt(point, at) : 0);
  if (!std::isfinite(point.objective)) point.objective = -kInfinity;
  // Single precision's errors are mostly independent. Double precision can afford slack.
  point.rounding = precision_ == Precision::kSingle
                       ? 1e-7 * (sizes.matrix().norm() + 0.05 * sizes.sum())
                       : 1e-14 * sizes.sum();
}

// Adds the tilt to the sums, and returns its value.
double Optimiser::apply_tilt(Point& point, const SumsLayout& at) const {
  const Parameters& parameters = point.parameters;
  const Model model = parameters.model();
  const Eigen::Map<const DenseMatrix> of_coefficients(tilt_, at.columns, at.terms);
  const Panel<const double> of_families{tilt_ + of_coefficients.size(), parameters.width()};
  DenseMap vectors(point.sums.data(), at.vectors, at.columns);
  vectors.middleRows(at.gradient, at.terms) += of_coefficients.transpose();
  double value = of_coefficients.cwiseProduct(parameters.coefficients()).sum();
  for (Index j = 0; j < at.columns; ++j) {
    for (Index k = 0; k < model.families[j]->parameter_count(); ++k) {
      vectors(at.statistics + k, j) += of_families[j][k];
      if (model.families[j]->has_density()) value += of_families[j][k] * model.family_params[j][k];
    }
  }
  // The expansion's gradient is E z u' less its prior value, to which the tilt adds V' tilt.
  const DenseMatrix pull = cross(parameters.loadings(), of_coefficients);
  const auto on_factors = pull.rightCols(model.rank);
  DenseMap moments(&point.sums[at.moments()], at.terms, at.terms);
  moments.bottomLeftCorner(model.rank, model.fixed) += pull.leftCols(model.fixed);
  moments.bottomRightCorner(model.rank, model.rank) += (on_factors + on_factors.transpose()) / 2;
  return value;
}

void Optimiser::accept_trial() {
  std::swap(here_, trial_);
  evaluator_.accept();
}

double Optimiser::gain() const {
  const Model model = plain_.model();
  return trial_.objective - here_.objective -
         allowance(problem_.family_prior, here_.parameters, trial_.parameters,
                   {model, objective_->layout(model)}, here_.sums.data());
}

bool Optimiser::improves() const {
  // The two precisions differ by a bias, which cancels within each.
  return gain() >= -here_.rounding * (trial_.precision == here_.precision ? 1 : 20);
}

void Optimiser::take_plain_step() {
  step_.take(here_.parameters, fractions_, plain_, *executor_);
  expansion_ = expand(problem_.prior, freedom_, *objective_, here_.parameters.model(),
                      here_.sums.data(), plain_, *executor_);
}

// Leaves in `trial_` a point that is no worse, if one can be found.
bool Optimiser::advance() {
  const bool found = extrapolate() || backtrack();
  fractions_ = (fractions_ * (found ? 2 : kInfinity)).min(1);
  return found;
}

// The size of the correction to the loadings of columns with a quadratic kernel, over that of the
// loadings, each in units of its noise. Such a kernel bounds no step, but far too long loadings
// drown in rounding.
double Optimiser::quadratic_growth() const {
  const Model model = plain_.model();
  const SumsLayout at(model, objective_->layout(model));
  double change = 0;
  double size = 1e-300;
  for (Index j = 0; j < at.columns; ++j) {
    if (std::isfinite(problem_.predictor_scales[j])) continue;
    const double precision = here_.sums[at.of(at.curvature, j)];
    change += precision * correction_.loadings().row(j).squaredNorm();
    size += precision * plain_.loadings().row(j).squaredNorm();
  }
  return std::sqrt(change / size);
}

bool Optimiser::extrapolate() {
  if (step_.gain < kFastRate * std::exchange(last_step_gain_, step_.gain)) {
    lbfgs_.forget_curvature();
    lbfgs_.forget_last_point();
  }
  if (!lbfgs_.correct(here_.parameters.values, plain_.values, step_.gradient.values,
                      correction_.values, *executor_)) {
    return false;
  }
  // No column's correction may be longer than its own step was allowed to be.
  const double growth = quadratic_growth();
  Vector shares(plain_.columns());
  for_each_panel(*executor_, shares.size(), plain_.terms(), [&](Range panel) {
    for (Index j = panel.begin; j < panel.end; ++j) {
      const double scale = problem_.predictor_scales[j];
      const double length = correction_.coefficients().row(j).norm() / scale;
      const double excess = std::isfinite(scale) ? length / step_.radii[j] : growth;
      shares[j] = fractions_[j] * reach_ / std::max(reach_ * excess, 1.0);
    }
  });
  problem_.map.equalise(shares);
  for_each_panel(*executor_, shares.size(), plain_.terms(), [&](Range panel) {
    for (Index j = panel.begin; j < panel.end; ++j) {
      trial_.parameters.coefficients().row(j) =
          plain_.coefficients().row(j) + shares[j] * correction_.coefficients().row(j);
      for (Index k = 0; k < plain_.width(); ++k) {
        const double extra = std::clamp(reach_ * correction_.family_params()(j, k), -1.0, 1.0);
        trial_.parameters.family_params()(j, k) = std::clamp(
            plain_.family_params()(j, k) + extra, problem_.lower[j][k], problem_.upper[j][k]);
      }
    }
  });

  evaluate(trial_, expansion_.basis);
  if (improves()) {
    reach_ = std::min(1.0, 2 * reach_);
    return true;
  }
  reach_ /= 4;
  if (reach_ < 0.05) {  // three failures in a row: the curvature is out of date
    lbfgs_.forget_curvature();
    reach_ = 0.5;
  }
  return false;
}

bool Optimiser::backtrack() {
  const int attempts = precision_ == Precision::kSingle ? kSingleAttempts : kDoubleAttempts;
  for (int attempt = 0; attempt < attempts; ++attempt) {
    std::swap(trial_.parameters, plain_);
    evaluate(trial_, expansion_.basis);
    if (improves()) return true;
    if (attempt == 0) {
      // Often a few columns overshot, and lost more than all the rest gained.
      Vector loss = here_.sums.head(fractions_.size()) - trial_.sums.head(fractions_.size());
      loss = loss.isNaN().select(1e300, loss.min(1e300));
      fractions_ = (loss >= 0.01 * loss.maxCoeff()).select(fractions_ / 4, fractions_);
      problem_.map.equalise(fractions_);
      take_plain_step();
    } else {
      fractions_ /= 4;
      row_tolerance_ = std::max(row_tolerance_ / 100, 1e-10);
      // An expansion that is only approximate cannot be shortened, so it is given up.
      step_.take(here_.parameters, fractions_, plain_, *executor_);
      expansion_ = {};
    }
  }
  return false;
}

}  // namespace expfa
