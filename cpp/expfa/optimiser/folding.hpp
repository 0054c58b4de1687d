// Sweeps know only standard factors. So a group's z = M f + L t, with L L' = Phi, is folded into
// its coefficients, and the sums over t are unfolded into sums over z.
#pragma once

#include "expfa/optimiser/parameters.hpp"
#include "expfa/sweep/sums.hpp"

namespace expfa {

class Folding {
 public:
  Folding(const Parameters& parameters, Index group);

  // Not if Phi is singular or worse.
  [[nodiscard]] bool is_valid() const { return map_.allFinite(); }
  // The group's columns on t.
  [[nodiscard]] Model model() const;
  // Trial::basis from t under `before` to t here. `basis` does the same for z, or is empty.
  [[nodiscard]] DenseMatrix basis_from(const Folding& before, const DenseMatrix& basis) const;
  // Writes the sums of a sweep of model() into the group's places among those of all groups.
  void unfold(const double* folded, const SumsLayout& all, double* sums) const;

 private:
  Index group_;
  Model model_;
  DenseMatrix map_;  // (f, z) = map (f, t)
  DenseMatrix coefficients_;
};

}  // namespace expfa
