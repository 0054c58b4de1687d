// Tiles whose every kernel is x eta - exp(eta), as for Poisson counts. The averaged mean,
// exp(E eta + Var eta / 2), is the exponential of one product, so it stays in registers. And since
// that product treats rows and columns alike, either can lie along the lanes, with no transposing.
#pragma once

#include <functional>

#include "expfa/sweep/tile_evaluator.hpp"

namespace expfa {

// What will be read next, and is prefetched meanwhile. Either part may be empty.
struct Upcoming {
  const TileRows& rows;
  Range strip;
};

template <class T>
class FusedEvaluator {
 public:
  // Receives a range of columns with their slopes and curvatures.
  using Visit = std::function<void(Range, Panel<const T>, Panel<const T>)>;

  explicit FusedEvaluator(const Pass<T>& pass);

  void hold_rows(const RowBatch<T>& batch);
  // The held rows lie along the lanes, and values[i] gains row i's values. `reader` supplies x.
  void by_rows(const RowBatch<T>& batch, TileEvaluator<T>& reader, Range strip, Upcoming next,
               double* values, const Visit& visit);

  // Columns lie along the lanes, and values[j] gains column j's values, each row counted once.
  // With `working`, slopes give way to G + C (eta - offset - intercept).
  void by_columns(const RowBatch<T>& batch, Range strip, Upcoming next, Cursors& cursors,
                  bool working, double* values, const Visit& visit);

 private:
  void hold_columns(Range strip);

  const Pass<T>& pass_;
  Index depth_;
  Index padded_depth_;
  Range held_{0, 0};
  TileRows rows_read_;      // into x_
  Buffer<T> row_terms_;     // the offset, the covariates, m and S / 2, each a vector of lanes
  Buffer<T> column_terms_;  // Pass::features likewise, a tile after another
  Buffer<T> x_, slope_, curvature_;
};

}  // namespace expfa
