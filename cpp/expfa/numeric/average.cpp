#include "expfa/numeric/average.hpp"

namespace expfa {

const Cubature& narrow_rule(double variance) {
  static constexpr std::array kLimits{0.0, 0.03, 0.3, 0.6};
  // Never freed: a thread may still be fitting while the process exits.
  static const auto* rules = new std::array{hermite_rule(1), hermite_rule(3), hermite_rule(5),
                                            hermite_rule(7), hermite_rule(9)};
  return (*rules)[std::ranges::lower_bound(kLimits, variance) - kLimits.begin()];
}

}  // namespace expfa
