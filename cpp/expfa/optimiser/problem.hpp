// What the optimiser knows about a fit, apart from the rows of its table.
#pragma once

#include "expfa/optimiser/factor_map.hpp"
#include "expfa/optimiser/parameter_map.hpp"
#include "expfa/optimiser/priors.hpp"

namespace expfa {

struct Problem {
  std::vector<ColumnStats> columns;
  std::span<const double> predictor_scales;
  ParameterMap map;
  FactorMap factors;
  LoadingPrior prior;
  FamilyPrior family_prior;
  Panel<const double> lower, upper;  // of the families' parameters
  double constant = 0;               // the part of the log-likelihood that no parameter touches

  [[nodiscard]] double entries() const {
    double total = 0;
    for (const ColumnStats& column : columns) total += column.count;
    return std::max(total, 1.0);
  }

  // Of column j's parameters, less its constant.
  [[nodiscard]] double log_prior(const Model& model, Index j) const {
    const Index terms = model.fixed + model.rank;
    double squares = 0;
    for (Index a = terms - prior.terms; a < terms; ++a) {
      squares += model.coefficients[j][a] * model.coefficients[j][a];
    }
    return family_prior.log_density(j, model.family_params[j]) - prior.precisions[j] * squares / 2;
  }
};

}  // namespace expfa
