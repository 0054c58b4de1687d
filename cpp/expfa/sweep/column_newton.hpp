// Each column's Newton step on its coefficients, from the sums of a sweep.
#pragma once

#include "expfa/sweep/columns.hpp"

namespace expfa {

// All columns x terms. The gradient includes the prior.
struct ColumnSteps {
  Panel<double> step, gradient;
};

// `prior` holds each coefficient's prior precision.
void solve_columns(const Model& model, const Layout& layout, const double* sums,
                   Panel<const double> prior, const ColumnSteps& out, Executor& executor);

}  // namespace expfa
