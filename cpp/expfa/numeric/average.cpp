#include "expfa/numeric/average.hpp"

namespace expfa {
namespace {

// Gauss-Hermite converges slowly once the integrand's poles, at +-i pi / sd, near the axis.
// The trapezoid rule's error is exp(-2 pi^2 / (sd step)) at any width.
Cubature trapezoid_rule(double variance) {
  const double step = std::min(1.2 / std::sqrt(variance), 0.9);
  const int reach = static_cast<int>(5.5 / step);
  Cubature rule;
  double mass = 0;
  for (int k = -reach; k <= reach; ++k) {
    rule.points.push_back(k * step);
    rule.weights.push_back(std::exp(-0.5 * k * k * step * step));
    mass += rule.weights.back();
  }
  for (double& weight : rule.weights) weight /= mass;
  return rule;
}

}  // namespace

const Cubature& rule_for_variance(double variance) {
  static constexpr std::array kLimits{0.0, 0.03, 0.3, 0.6, 1.0, 2.0, 4.0, 8.0, 20.0, 60.0, 300.0};
  static const auto rules = [] {
    std::vector<Cubature> table;
    table.reserve(kLimits.size());
    for (const int nodes : {1, 3, 5, 7, 9}) table.push_back(hermite_rule(nodes));
    while (table.size() < kLimits.size()) table.push_back(trapezoid_rule(kLimits[table.size()]));
    return table;
  }();
  std::size_t level = 0;
  while (level + 1 < kLimits.size() && variance > kLimits[level]) ++level;
  return rules[level];
}

}  // namespace expfa
