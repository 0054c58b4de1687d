// Arrays of rows that someone else owns, and the same rows along the lanes of packs.
#pragma once

#include "expfa/numeric/pack.hpp"

namespace expfa::counts {

template <class T>
struct Rows {
  T* data = nullptr;
  Index count = 0;
  Index width = 0;

  T* operator[](Index row) const { return data + row * width; }
};

// Packs as an array of their lanes.
template <class T>
T* scalars(Pack<T>* packs) {
  return reinterpret_cast<T*>(packs);
}
template <class T>
const T* scalars(const Pack<T>* packs) {
  return reinterpret_cast<const T*>(packs);
}

// Row i of `rows`, from `first` on, into lane i. Spare lanes repeat the last row.
template <class T>
void load_lanes(Rows<const T> rows, Index first, Pack<T>* packs) {
  constexpr Index kSize = Pack<T>::kSize;
  for (Index i = 0; i < kSize; ++i) {
    const T* row = rows[std::min(first + i, rows.count - 1)];
    for (Index a = 0; a < rows.width; ++a) scalars(packs)[a * kSize + i] = row[a];
  }
}

template <class T>
void store_lanes(const Pack<T>* packs, Rows<T> rows, Index first) {
  constexpr Index kSize = Pack<T>::kSize;
  for (Index i = 0; i < std::min(kSize, rows.count - first); ++i) {
    for (Index a = 0; a < rows.width; ++a) rows[first + i][a] = scalars(packs)[a * kSize + i];
  }
}

template <class T>
using Packs = Buffer<Pack<T>>;

}  // namespace expfa::counts
