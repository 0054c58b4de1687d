// The posteriors of a fitted model's rows, as weighted points.
#pragma once

#include "expfa/sweep/tile_evaluator.hpp"

namespace expfa {

// Every row's: its nodes are mode + chol(covariance) point. A view.
struct Posteriors {
  const double* states;
  Panel<const double> points;   // nodes x rank
  Panel<const double> weights;  // rows x nodes, from `integrate`

  [[nodiscard]] Index nodes() const { return weights.stride; }
};

}  // namespace expfa
