// Rules of points and weights for the standard normal distribution in several dimensions.
#pragma once

#include <optional>

#include "expfa/numeric/algebra.hpp"
#include "expfa/numeric/hermite.hpp"

namespace expfa {

constexpr Index kMostNodes = 50'000;

// The pruned Gauss-Hermite grid, or nothing if it has more than `limit` nodes.
std::optional<Cubature> pruned_grid(Index rank, int nodes_per_axis, Index limit);

// The finest such grid of at most `budget` nodes, or nothing if that would be too coarse.
std::optional<Cubature> finest_grid(Index rank, Index budget);

// How many points balanced_rule should be given for about `budget` nodes: a power of two.
Index balanced_pairs(Index rank, Index budget);

// Roughly normal points and their opposites, moved to have exactly the first three moments.
Cubature balanced_rule(const DenseView& half);

}  // namespace expfa
