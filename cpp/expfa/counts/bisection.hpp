// Nested clusters of weighted points, by halving the cluster that scatters most, again and again.
#pragma once

#include <vector>

#include "expfa/counts/rows.hpp"

namespace expfa::counts {

// The first k - 1 cuts divide `order` into k clusters, for every k.
struct Bisection {
  std::vector<Index> order, cuts;
};

// Distances are taken with each coordinate multiplied by its scale.
// It stops short of `clusters` if each cluster's points are all equal. Weights are positive.
Bisection bisect(Rows<const float> points, const float* scales, const float* weights,
                 Index clusters);

}  // namespace expfa::counts
