// The unit of work. Rows run along SIMD lanes, so each column may have a family of its own.
#pragma once

#include <array>

#include "expfa/numeric/pack.hpp"

namespace expfa {

// A tile stores column after column, each kTileRows long, and its arrays together fit the L1 cache.
template <class T>
constexpr Index kTileRows = 256 / sizeof(T);
constexpr Index kTileColumns = 32;
// Data is read a strip of tiles at a time.
constexpr Index kStripColumns = 8 * kTileColumns;
// Between the rows of an array as wide as a strip. A power of two would cause cache conflicts.
constexpr Index kStripStride = kStripColumns + 16;

struct Range {
  Index begin, end;

  [[nodiscard]] Index size() const { return end - begin; }
  // Piece `index` of those of `length` that cover this range.
  [[nodiscard]] Range piece(Index index, Index length) const {
    return {std::min(begin + index * length, end), std::min(begin + (index + 1) * length, end)};
  }
  template <class Visit>
  void for_each_piece(Index length, const Visit& visit) const {
    for (Index index = 0; index * length < size(); ++index) visit(piece(index, length));
  }
};

// Any rows of the data. Lanes from `count` to `width`, a multiple of the pack size, repeat the
// last.
struct TileRows {
  std::array<Index, kTileRows<float>> index{};
  Index count = 0;
  Index width = 0;

  bool operator==(const TileRows&) const = default;
};

}  // namespace expfa
