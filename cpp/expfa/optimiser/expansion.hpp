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

// Changes `parameters`, which are a step on from the model `swept` that gave `sums`.
Expansion expand(const LoadingPrior& prior, Freedom freedom, const Objective& objective,
                 const Model& swept, const double* sums, Parameters& parameters,
                 Executor& executor);

}  // namespace expfa
