// Which parameters are free, which are fixed, and which are shared between columns.
#pragma once

#include "expfa/optimiser/parameters.hpp"

namespace expfa {

// The changes z -> A (1, covariates, z) that the coefficients are free to absorb.
struct Freedom {
  enum Stretch { kNone, kScales, kAny };
  Index shifts = 0;  // by so many of the leading fixed terms
  Stretch stretch = kAny;
};

// A parameter's role is kFree, kFixed, or a number from 0 up. A coefficient with number r moves by
// row r of `combinations` times the move of the shared unknowns. Family parameters with one number
// are equal. The start must obey the map. A view.
struct ParameterMap {
  static constexpr Index kFree = -1, kFixed = -2;

  Panel<const Index> coefficient_roles, family_roles;
  Panel<const double> combinations;  // its stride is the number of shared unknowns

  [[nodiscard]] Index shared_unknowns() const { return combinations.stride; }

  // Columns that share coefficients must all go the same fraction of a step.
  void equalise(Vector& fractions) const {
    if (shared_unknowns() > 0) fractions = fractions.minCoeff();
  }

  [[nodiscard]] Freedom freedom(const Model& model) const;
};

// Fixes those of a column's parameters that it shares with no other.
inline void hold_own(Index* roles, Index count) {
  std::replace(roles, roles + count, ParameterMap::kFree, ParameterMap::kFixed);
}

// Each set of family parameters that are equal, as places in the flat array.
std::vector<std::vector<Index>> ties(Panel<const Index> family_roles, Index columns);

}  // namespace expfa
