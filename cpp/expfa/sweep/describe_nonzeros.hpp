// What `describe` finds, from the non-zeros alone. Wide tables of counts are mostly zeros.
#pragma once

#include "expfa/data/block.hpp"
#include "expfa/executor.hpp"
#include "expfa/sweep/model.hpp"

namespace expfa {

// Whether the table is wide, of one family of counts, and without weights or offsets for entries.
bool suits_nonzeros(const Block& block, const Model& model);

// Fills the stats of the rows at these positions. It adds them to the columns', unless that is
// null.
void describe_nonzeros(const Block& block, const Model& model, Range positions, double* row_stats,
                       double* column_stats, Executor& executor);

}  // namespace expfa
