// A row's step towards its optimal Gaussian, for Lane::kSize rows at a time:
//   P = prior I + sum_j C_j v_j v_j',   m += P^-1 (sum_j G_j v_j - prior m),   S = P^-1.
#pragma once

#include "expfa/executor.hpp"
#include "expfa/sweep/model.hpp"

namespace expfa {

class RowNewton {
 public:
  RowNewton(const Model& model, const Layout& layout, double prior, Executor& executor);

  // What the prior takes from the objective: the divergence of N(m, S) from it, or prior |m|^2 / 2.
  Lane penalty();
  // Fills `direction` from `state` and `sums`, which it overwrites.
  void solve();
  // The mean square by which `direction` moves the predictors, each over its family's scale.
  [[nodiscard]] Lane movement() const;
  // Moves `state` to the coordinates z' = map (1, covariates, z).
  void change_basis(const double* map, const Lane* fixed_terms);

  Buffer<Lane> state;
  Buffer<Lane> sums;  // of G v, then of C times Layout::row_curvature
  Buffer<Lane> direction;

 private:
  void solve_full(Lane* step, Lane* covariance);
  void solve_diagonal(Lane* step, Lane* variances);

  Layout layout_;
  double prior_;
  Eigen::ArrayXd metric_;  // the mean of v v', stored as S is, doubled off the diagonal
  Buffer<Lane> scratch_;
};

}  // namespace expfa
