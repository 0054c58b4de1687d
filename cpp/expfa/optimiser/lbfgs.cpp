#include "expfa/optimiser/lbfgs.hpp"

#include <utility>

#include "expfa/sweep/partition.hpp"

namespace expfa {
namespace {

// A pair's inner products: with the gradient, with the plain step, and with the newest pair.
enum Product : Index { kMoveGradient, kDropStep, kMoveNewDrop, kDropNewStep, kStepNewDrop };

}  // namespace

// Adds the pair that ends at this point, if its curvature is positive.
Lbfgs::Products Lbfgs::learn(const Vector& point, const Vector& plain, const Vector& gradient,
                             Executor& executor) {
  const Index size = point.size();
  Index slot = 0;
  while (std::ranges::find(order_, slot) != order_.end()) ++slot;
  Differences& newest = pairs_[slot];
  for (Vector* vector : {&last_point_, &last_step_, &last_gradient_}) vector->resize(size);
  if (has_last_) {
    for (Vector* vector : {&newest.move, &newest.gradient_drop, &newest.step_drop}) {
      vector->resize(size);
    }
    order_.push_back(slot);
  }

  const Products products = sum_panels(executor, size, 1 + std::ssize(order_), [&](Range panel) {
    const auto of = [&](auto& vector) { return vector.segment(panel.begin, panel.size()); };
    if (has_last_) {
      of(newest.move) = of(point) - of(last_point_);
      of(newest.gradient_drop) = of(last_gradient_) - of(gradient);
      of(newest.step_drop) = of(last_step_) - (of(plain) - of(point));
    }
    of(last_point_) = of(point);
    of(last_step_) = of(plain) - of(point);
    of(last_gradient_) = of(gradient);
    const auto dot = [&](const Vector& a, const Vector& b) { return (of(a) * of(b)).sum(); };
    Products part = Products::Zero();
    for (const Index k : order_) {
      part(kMoveGradient, k) = dot(pairs_[k].move, gradient);
      part(kDropStep, k) = dot(pairs_[k].gradient_drop, last_step_);
      if (!has_last_) continue;
      part(kMoveNewDrop, k) = dot(pairs_[k].move, newest.gradient_drop);
      part(kDropNewStep, k) = dot(pairs_[k].gradient_drop, newest.step_drop);
      part(kStepNewDrop, k) = dot(pairs_[k].step_drop, newest.gradient_drop);
    }
    return part;
  });

  if (std::exchange(has_last_, true)) {
    s_y_.col(slot) = products.row(kMoveNewDrop);
    y_hy_.col(slot) = products.row(kDropNewStep);
    y_hy_.row(slot) = products.row(kStepNewDrop);
    if (!(s_y_(slot, slot) > 0 && y_hy_(slot, slot) > 0)) order_.pop_back();
    if (std::ssize(order_) > kMemory) order_.pop_front();
  }
  return products;
}

bool Lbfgs::correct(const Vector& point, const Vector& plain, const Vector& gradient,
                    Vector& correction, Executor& executor) {
  const Products products = learn(point, plain, gradient, executor);
  const Index count = std::ssize(order_);
  if (count == 0) return false;

  // The correction is sum_k of_move[k] s_k - of_step[k] H y_k.
  Vector of_step = Vector::Zero(count);
  Vector of_move = Vector::Zero(count);
  for (Index a = count - 1; a >= 0; --a) {
    double rest = products(kMoveGradient, order_[a]);
    for (Index b = a + 1; b < count; ++b) rest -= of_step[b] * s_y_(order_[a], order_[b]);
    of_step[a] = rest / s_y_(order_[a], order_[a]);
  }
  for (Index a = 0; a < count; ++a) {
    double along = products(kDropStep, order_[a]);
    for (Index b = 0; b < count; ++b) along -= of_step[b] * y_hy_(order_[a], order_[b]);
    for (Index b = 0; b < a; ++b) along += of_move[b] * s_y_(order_[b], order_[a]);
    of_move[a] = of_step[a] - along / s_y_(order_[a], order_[a]);
  }
  if (!of_move.allFinite()) return false;

  for_each_panel(executor, point.size(), count, [&](Range panel) {
    const auto of = [&](auto& vector) { return vector.segment(panel.begin, panel.size()); };
    of(correction) = 0;
    for (Index a = 0; a < count; ++a) {
      const Differences& pair = pairs_[order_[a]];
      of(correction) += of_move[a] * of(pair.move) - of_step[a] * of(pair.step_drop);
    }
  });
  return true;
}

}  // namespace expfa
