// Speeds up a slowly converging ascent by L-BFGS, with the plain step as its preconditioner.
#pragma once

#include <deque>

#include "expfa/executor.hpp"
#include "expfa/numeric/algebra.hpp"

namespace expfa {

// A plain step is about H g for some positive definite H. So differences of plain steps are H times
// differences of gradients, and the two-loop recursion never needs H itself. It runs on the pairs'
// inner products, so that the long vectors are read only twice.
class Lbfgs {
 public:
  // The plain step leads from `point` to `plain`. Returns whether `correction`, what to add to that
  // step, was filled.
  bool correct(const Vector& point, const Vector& plain, const Vector& gradient, Vector& correction,
               Executor& executor);

  void forget_curvature() { order_.clear(); }
  // For when the objective has changed, so that gradients can no longer be compared.
  void forget_last_point() { has_last_ = false; }

 private:
  // More pairs save few sweeps, and each is three copies of the parameters.
  static constexpr Index kMemory = 8;
  static constexpr Index kSlots = kMemory + 1;

  struct Differences {
    Vector move, gradient_drop, step_drop;  // s, y and H y
  };
  using Products = Eigen::Array<double, 5, kSlots>;

  Products learn(const Vector& point, const Vector& plain, const Vector& gradient,
                 Executor& executor);

  std::array<Differences, kSlots> pairs_;
  std::deque<Index> order_;  // the slots in use, oldest first
  Eigen::Array<double, kSlots, kSlots> s_y_, y_hy_;
  Vector last_point_, last_step_, last_gradient_;
  bool has_last_ = false;
};

}  // namespace expfa
