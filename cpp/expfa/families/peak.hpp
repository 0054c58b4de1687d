// The deviance of a family whose best predictor for a value has no closed form.
#pragma once

#include "expfa/families/column.hpp"

namespace expfa {

// Newton's method climbs each entry's kernel, which has one peak, from guess(column, i).
template <class Guess>
void deviance_from_peak(const Family& family, const TileEntries<double>& e, const Guess& guess) {
  constexpr int kMostSteps = 100;
  constexpr double kLongestStep = 1, kLeastGain = 1e-14;
  Buffer<double> best(e.columns * e.width);
  const auto at = [&](const Index j, Index i) { return &best[j * e.width + i]; };
  const auto for_each = [](const TileEntries<double>& entries, const auto& visit) {
    for (Index j = 0; j < entries.columns; ++j) {
      const Column column(entries, j);
      column.for_each_pack([&](Index i) { visit(column, j, i); });
    }
  };
  TileEntries<double> moved = e;
  moved.mean = {best.data(), e.width};
  for_each(e, [&](const auto& column, Index j, Index i) { guess(column, i).store(at(j, i)); });
  bool gains = true;
  for (int step = 0; gains && step < kMostSteps; ++step) {
    family.kernel(moved);
    gains = false;
    for_each(moved, [&](const auto& column, Index j, Index i) {
      const Terms<Lane> terms = column.terms(i);
      const Lane move =
          terms.slope / max(terms.curvature, abs(terms.slope) / kLongestStep + 1e-300);
      gains = gains || any(move * terms.slope > kLeastGain);
      (Lane::load(at(j, i)) + move).store(at(j, i));
    });
  }
  for_each(e, [&](const auto& column, Index j, Index i) { column.value(i).store(at(j, i)); });
  family.kernel(e);
  for_each(e, [&](const auto& column, Index j, Index i) {
    column.set_value(i, 2.0 * (Lane::load(at(j, i)) - column.value(i)));
  });
}

}  // namespace expfa
