// The one pass over the data that checks it and sums it up before a fit.
#pragma once

#include "expfa/sweep/tile_evaluator.hpp"

namespace expfa {

// Sums over each column's observed entries, with the rows' frequencies. The last two are not sums.
enum ColumnStat : Index {
  kCount,
  kWeight,
  kWeightedSum,
  kWeightedOffset,
  kFractions,  // values that are not whole numbers
  kNonzeros,
  kMinimum,
  kMaximum,
  kColumnStats
};

// Sums over each row's observed entries.
enum RowStat : Index {
  kConstant,  // of the log-likelihood; NaN if a value, a weight or an offset is invalid
  kObserved,
  kTotal,
  kExposure,  // of the model's intercepts
  kRowStats
};

// Fills kRowStats x rows and, unless it is null, kColumnStats x columns.
void describe(const Pass<double>& pass, double* row_stats, double* column_stats);

}  // namespace expfa
