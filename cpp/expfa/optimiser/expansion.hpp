// Parameter expansion: refit the mean and covariance of z, and fold them into the coefficients.
// Alternating updates crawl along these directions, because V <- V T with z <- T^-1 z changes no
// prediction.
#pragma once

#include "expfa/optimiser/objective.hpp"
#include "expfa/optimiser/problem.hpp"

namespace expfa {

struct Expansion {
  DenseMatrix basis;  // new z = basis (1, covariates, z); empty if z stays as it is
  double gain = 0;
};

// V <- V matrix gains `gain` a row.
struct Stretch {
  DenseMatrix matrix;
  double gain;
};

// The sum of precision v v' over some columns, where v is the loadings.
DenseMatrix loading_ridge(const LoadingPrior& prior, const Parameters& parameters, Range columns);

// For z with this covariance, and a penalty of tr(matrix' ridge matrix) / 2 a row.
Stretch best_stretch(const DenseMatrix& covariance, const DenseMatrix& ridge, FactorPrior factors);

// Changes `parameters`, which are a step on from the model `swept` that gave `sums`.
Expansion expand(const LoadingPrior& prior, Freedom freedom, const Objective& objective,
                 const Model& swept, const double* sums, Parameters& parameters,
                 Executor& executor);
// The same from the sum of E u u' alone. Only diagonal `posteriors` have sums of their own.
Expansion expand(const LoadingPrior& prior, Freedom freedom, FactorPrior factors,
                 const double* summed_moments, const DenseMatrix& posteriors,
                 Parameters& parameters, Executor& executor);

}  // namespace expfa
