// Every column's Newton step, on its coefficients and on its family's parameters.
#pragma once

#include <functional>

#include "expfa/executor.hpp"
#include "expfa/numeric/lanes.hpp"
#include "expfa/optimiser/problem.hpp"
#include "expfa/sweep/sums.hpp"

namespace expfa {

// Fills the packed Newton matrices of up to Lane::kSize columns, a column in each lane. One reader
// is given consecutive columns, on one thread.
using CurvatureReader = std::function<void(Range, Lane*)>;

struct ColumnStep {
  explicit ColumnStep(const Parameters& like) : move(like), gradient(like), radii(like.columns()) {}

  // From the sums of a sweep at `here`.
  void solve(const Problem& problem, const Parameters& here, const Layout& layout,
             const double* sums, Executor& executor);
  // From sums that lie as `at` says, and whose curvature only a reader can spell out.
  void solve(const Problem& problem, const Parameters& here, const Layout& layout,
             const SumsLayout& at, const double* sums,
             const std::function<CurvatureReader()>& new_reader, Executor& executor);
  // Each column goes its own fraction of the way; family parameters, being shareable, the most.
  void take(const Parameters& here, const Vector& fractions, Parameters& out,
            Executor& executor) const;

  Parameters move;
  Parameters gradient;  // prior included; 0 for what cannot move
  Vector radii;         // how far each column's coefficients may move, in predictor scales
  double gain = 0;      // predicted
};

// What a move from `here`, where `sums` were taken, changes in the objective through parameters
// that solve an equation and maximise nothing.
double unjudged_change(const FamilyPrior& prior, const Parameters& here, const Parameters& moved,
                       const SumsLayout& at, const double* sums);

}  // namespace expfa
