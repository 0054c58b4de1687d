// Passes that look at a block's values, and need no model.
#pragma once

#include <map>
#include <optional>

#include "expfa/data/block.hpp"
#include "expfa/executor.hpp"

namespace expfa {

struct Tally {
  // Each observed value with its frequency; nothing if there are too many, or if not wanted.
  std::optional<std::map<double, double>> counts;
  bool only_counts = true;  // whether all values are whole and not negative
};

std::vector<Tally> tally(const Block& block, std::span<const bool> wanted, Index most_values,
                         Executor& executor);

// keys[i] = sum_j radices[j] (x_ij - lowest[j] + 1), where a missing entry adds 0.
void row_keys(const Block& block, const double* lowest, const double* radices, double* keys,
              Executor& executor);

}  // namespace expfa
