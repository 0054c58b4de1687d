// A tilt adds a linear function of the coefficients and family parameters to an objective. Both
// parts hold one column a row.
#pragma once

#include "expfa/sweep/sums.hpp"

namespace expfa {

// The gradient that is in the sums, laid out like a tilt. It is 0 for Pearson's equations.
void read_slopes(const Model& model, const SumsLayout& at, const double* sums,
                 double* of_coefficients, double* of_params);

// Adds the tilt to the sums, and returns its value.
double apply_tilt(const Model& model, const SumsLayout& at, const double* on_coefficients,
                  const double* on_params, double* sums);

}  // namespace expfa
