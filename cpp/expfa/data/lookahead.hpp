// The memory of the next strip, cut into pieces for a kernel to prefetch while it computes.
#pragma once

#include <algorithm>

#include "expfa/data/matrix.hpp"

namespace expfa {

// A core can await only a dozen cache lines, so fetches must come evenly and never in a burst.
class Lookahead {
 public:
  // The kernel will take about `pieces` pieces, and fetch each in `fetches` steps.
  Lookahead(const Matrix& matrix, const TileRows& rows, Range columns, Index pieces, Index fetches)
      : count_(std::max<Index>(rows.count, 1)), per_row_(std::max<Index>(pieces / count_, 1)) {
    starts_.fill(&kNothing);
    for (Index i = 0; i < rows.count; ++i) {
      const auto memory = matrix.memory(rows.index[i], columns);
      if (memory.empty()) return;
      starts_[i] = memory.data();
      piece_ = std::ssize(memory) / per_row_;
    }
    step_ = piece_ / std::max<Index>(fetches, 1);
  }

  [[nodiscard]] Index step() const { return step_; }
  EXPFA_INLINE const std::byte* next_piece() {
    const std::byte* start = starts_[row_] + taken_ * piece_;
    if (++taken_ == per_row_) {
      taken_ = 0;
      row_ = std::min(row_ + 1, count_ - 1);
    }
    return start;
  }

 private:
  // With nothing to fetch, each points at a byte that is there: a null address costs a page walk.
  static constexpr std::byte kNothing{};
  std::array<const std::byte*, kTileRows<float>> starts_{};
  Index count_, per_row_;
  Index piece_ = 0, step_ = 0, row_ = 0, taken_ = 0;
};

}  // namespace expfa
