#include "expfa/numeric/hermite.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace expfa {
namespace {

// The tensor nodes that weigh at least `threshold`, one axis at a time.
Cubature heavy_nodes(const Cubature& rule, int dimension, double threshold, std::size_t limit) {
  const double heaviest = *std::ranges::max_element(rule.weights);
  Cubature grid{{}, {1.0}};
  for (int axis = 0; axis < dimension; ++axis) {
    const double best_rest = std::pow(heaviest, dimension - axis - 1);
    Cubature longer;
    for (std::size_t l = 0; l < grid.weights.size(); ++l) {
      const auto start = grid.points.begin() + static_cast<std::ptrdiff_t>(l) * axis;
      for (std::size_t k = 0; k < rule.weights.size(); ++k) {
        const double weight = grid.weights[l] * rule.weights[k];
        if (weight * best_rest < threshold) continue;
        longer.points.insert(longer.points.end(), start, start + axis);
        longer.points.push_back(rule.points[k]);
        longer.weights.push_back(weight);
      }
      if (longer.weights.size() > limit) throw std::length_error("the cubature grid is too large");
    }
    grid = std::move(longer);
  }
  return grid;
}

}  // namespace

// Golub-Welsch: the nodes are the eigenvalues of the Jacobi matrix. A weight is the inverse sum of
// the squared orthonormal polynomials, which keeps the relative accuracy of tiny weights.
Cubature hermite_rule(int nodes) {
  const Eigen::VectorXd recurrence = Eigen::VectorXd::LinSpaced(nodes, 1, nodes).cwiseSqrt();
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> jacobi;
  jacobi.computeFromTridiagonal(Eigen::VectorXd::Zero(nodes), recurrence.head(nodes - 1),
                                Eigen::EigenvaluesOnly);
  Cubature rule;
  for (int k = 0; k < nodes; ++k) {
    const double t = (jacobi.eigenvalues()[k] - jacobi.eigenvalues()[nodes - 1 - k]) / 2;
    double previous = 0;
    double current = 1;
    double squares = 0;
    for (int degree = 0; degree < nodes; ++degree) {
      squares += current * current;
      const double next = (t * current - std::sqrt(degree) * previous) / recurrence[degree];
      previous = current;
      current = next;
    }
    rule.points.push_back(t);
    rule.weights.push_back(1 / squares);
  }
  return rule;
}

Cubature hermite_grid(int dimension, int nodes, double pruned_mass, std::size_t limit) {
  const Cubature rule = hermite_rule(nodes);
  double threshold = pruned_mass;
  while (true) {
    Cubature grid = heavy_nodes(rule, dimension, threshold, limit);
    const double mass = std::accumulate(grid.weights.begin(), grid.weights.end(), 0.0);
    if (1 - mass <= pruned_mass || threshold < 1e-300) {
      for (double& weight : grid.weights) weight /= mass;
      return grid;
    }
    threshold /= 3;
  }
}

}  // namespace expfa
