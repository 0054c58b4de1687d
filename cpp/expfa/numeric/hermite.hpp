// Gauss-Hermite rules for the standard normal distribution.
#pragma once

#include <cstddef>
#include <vector>

namespace expfa {

struct Cubature {
  std::vector<double> points;  // one node after another
  std::vector<double> weights;
};

Cubature hermite_rule(int nodes);

// The tensor product of hermite_rule(nodes), less the lightest nodes, which together weigh under
// `pruned_mass`. Throws std::length_error as soon as it passes `limit` nodes.
Cubature hermite_grid(int dimension, int nodes, double pruned_mass, std::size_t limit);

}  // namespace expfa
