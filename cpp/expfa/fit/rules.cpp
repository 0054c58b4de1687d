#include "expfa/fit/rules.hpp"

#include <bit>
#include <stdexcept>

namespace expfa {

std::optional<Cubature> pruned_grid(Index rank, int nodes_per_axis, Index limit) {
  // Finer grids are for posteriors with heavier tails than the Gaussian that places them.
  const double pruned_mass = std::pow(10.0, -std::min(2 + nodes_per_axis / 2.0, 12.0));
  try {
    return hermite_grid(static_cast<int>(rank), nodes_per_axis, pruned_mass, limit);
  } catch (const std::length_error&) {
    return {};
  }
}

std::optional<Cubature> finest_grid(Index rank, Index budget) {
  constexpr double kMostPruning = 30;  // a grid that needs more is not worth trying
  for (const int nodes_per_axis : {61, 41, 31, 21, 15, 11, 9, 7, 5}) {
    if (std::pow(nodes_per_axis, rank) > kMostPruning * static_cast<double>(budget)) continue;
    if (auto grid = pruned_grid(rank, nodes_per_axis, budget)) return grid;
  }
  return {};
}

Index balanced_pairs(Index rank, Index budget) {
  return static_cast<Index>(std::bit_floor<std::size_t>(std::max(budget / 2, 4 * rank)));
}

Cubature balanced_rule(const DenseView& half) {
  const auto pairs = static_cast<double>(half.rows());
  const Spectrum moments(cross(half, half));
  const DenseMatrix white = times(half, moments.with((pairs / moments.values).sqrt()));
  Cubature rule{{white.data(), white.data() + white.size()},
                std::vector(2 * half.rows(), 0.5 / pairs)};
  for (Index k = 0; k < white.size(); ++k) rule.points.push_back(-white.data()[k]);
  return rule;
}

}  // namespace expfa
