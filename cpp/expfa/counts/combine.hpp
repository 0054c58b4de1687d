// Linear combinations of packs: a matrix product that is one pack wide. `multiply` needs several
// packs to keep the processor busy, and units that share a tile must all wait for the slowest.
#pragma once

#include "expfa/counts/rows.hpp"

namespace expfa::counts {

// out[r] = sum_k weights[k][r] packs[k] for r < count, or with `adding`, out[r] += the same.
template <class T>
void combine(Rows<const T> weights, const Pack<T>* packs, Index count, Pack<T>* out,
             bool adding = false);

// Rows, transposed a few at a time, so that `combine` gives each one's product with some packs.
template <class T>
class Transposed {
 public:
  static constexpr Index kPiece = 96;

  explicit Transposed(Rows<const T> rows)
      : width_(rows.width), values_(round_up(rows.count, kPiece) * rows.width) {
    for (Index k = 0; k < rows.count; ++k) {
      T* first = values_.data() + (k - k % kPiece) * width_ + k % kPiece;
      for (Index a = 0; a < width_; ++a) first[a * kPiece] = rows[k][a];
    }
  }

  // The rows from `first`, a multiple of kPiece, on.
  [[nodiscard]] Rows<const T> from(Index first) const {
    return {values_.data() + first * width_, width_, kPiece};
  }

 private:
  Index width_;
  Buffer<T> values_;
};

}  // namespace expfa::counts
