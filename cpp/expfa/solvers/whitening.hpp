// Coordinates in which each column's log-likelihood is about equally curved in all directions.
// With H = L L' for a column, its gradient there is inv(L) g, and a step s there moves its
// coefficients by inv(L') s.
#pragma once

#include "expfa/sweep/sums.hpp"

namespace expfa {

// Arrays of coefficients are columns x terms.
class Whitening {
 public:
  // From the sums of a sweep with full covariances, for coefficients in the given units.
  Whitening(const SumsLayout& at, const double* sums, const double* units);

  // A row's information on column j's intercept.
  [[nodiscard]] double information(Index j) const { return information_[j]; }

  void whiten(double* gradient) const;
  void unwhiten(double* step) const;

 private:
  template <class Solve>
  void for_each_group(double* values, const Solve& solve) const;

  Index columns_, terms_;
  std::vector<double> information_;
  Buffer<double> factors_;  // the L of a pack of columns after another, with inverted diagonals
};

}  // namespace expfa
