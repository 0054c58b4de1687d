// Samples of about one row in `stride`, which depend on the rows' numbers alone.
#pragma once

#include <cstdint>

#include "expfa/data/block.hpp"

namespace expfa {

// A number below kLots for each row: a fixed scramble, since rows often cycle through groups.
constexpr std::int64_t kLots = std::int64_t{1} << 32;
constexpr std::int64_t lot(Index row) {
  return static_cast<std::int64_t>((static_cast<std::uint64_t>(row) * 0x9e3779b97f4a7c15U) >> 32U);
}

// Of a whole table. It is never empty unless the table is.
class RowSample {
 public:
  RowSample(const Block& whole, Index stride) : block(whole) {
    for (Index i = 0; i < whole.rows; ++i) {
      if (lot(whole.row_at(i)) < kLots / stride) rows_.push_back(whole.row_at(i));
    }
    if (rows_.empty()) return;
    block.rows = std::ssize(rows_);
    block.selection = rows_.data();
  }
  RowSample(const RowSample&) = delete;
  RowSample& operator=(const RowSample&) = delete;

  Block block;

 private:
  std::vector<Index> rows_;
};

}  // namespace expfa
