// The one pass over the data that checks it and sums it up before a fit.
#pragma once

#include "expfa/sweep/tile_evaluator.hpp"

namespace expfa {

// Sums over each column's observed entries, with the rows' frequencies. The last two are not sums.
enum ColumnFact : Index {
  kCount,
  kWeight,
  kWeightedSum,
  kWeightedOffset,
  kFractions,  // values that are not whole numbers
  kNonzeros,
  kMinimum,
  kMaximum,
  kColumnFacts
};

// Sums over each row's observed entries.
enum RowFact : Index {
  kConstant,  // of the log-likelihood; NaN if a value, a weight or an offset is invalid
  kObserved,
  kTotal,
  kExposure,  // of the model's intercepts
  kRowFacts
};

// Fills kRowFacts x rows and, unless it is null, kColumnFacts x columns.
void survey(const Problem<double>& problem, double* row_facts, double* column_facts);

}  // namespace expfa
