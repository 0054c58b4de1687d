// A strided array, read in place.
#include <algorithm>

#include "expfa/data/matrix.hpp"

namespace expfa {
namespace {

class Dense final : public MatrixOf<Dense> {
 public:
  Dense(Elements data, Index row_stride, Index column_stride)
      : data_(data), row_stride_(row_stride), column_stride_(column_stride) {}

  template <class T>
  void read_as(const TileRows& rows, Range columns, Cursors& /*cursors*/, T* out) const {
    if (column_stride_ != 1) {
      std::visit([&](const auto* data) { gather(data, rows, columns, out); }, data_);
      return;
    }
    constexpr Index kSize = Pack<T>::kSize;
    const T* const* direct = columns.size() % kSize == 0 ? std::get_if<const T*>(&data_) : nullptr;
    // Other types are converted a pack's worth of rows at a time. The stride avoids cache
    // conflicts.
    constexpr Index kStride = kStripColumns + kSize;
    alignas(64) T staged[kSize * kStride];
    const Index padded = round_up(columns.size(), kSize);
    for (Index i = 0; i < rows.width; i += kSize) {
      const T* from[kSize];
      for (Index r = 0; r < kSize; ++r) {
        const Index first = rows.index[i + r] * row_stride_ + columns.begin;
        T* row = staged + r * kStride;
        from[r] = direct != nullptr ? *direct + first : row;
        if (direct != nullptr) continue;
        Pack<T>(0.0).store(row + padded - kSize);
        std::visit([&](const auto* data) { convert(data + first, columns.size(), row); }, data_);
      }
      for (Index j = 0; j < padded; j += kSize) {
        transpose_square([&](Index r) { return Pack<T>::load(from[r] + j); },
                         out + j * kTileRows<T> + i, kTileRows<T>);
      }
    }
  }

 private:
  template <class Stored, class T>
  static void convert(const Stored* __restrict from, Index count, T* __restrict to) {
    for (Index j = 0; j < count; ++j) to[j] = static_cast<T>(from[j]);
  }

  template <class Stored, class T>
  void gather(const Stored* data, const TileRows& rows, Range columns, T* out) const {
    for (Index j = 0; j < columns.size(); ++j) {
      const Stored* column = data + (columns.begin + j) * column_stride_;
      for (Index i = 0; i < rows.width; ++i) {
        out[j * kTileRows<T> + i] = static_cast<T>(column[rows.index[i] * row_stride_]);
      }
    }
  }

  Elements data_;
  Index row_stride_, column_stride_;
};

}  // namespace

std::unique_ptr<Matrix> make_dense(Elements data, Index row_stride, Index column_stride) {
  return std::make_unique<Dense>(data, row_stride, column_stride);
}

}  // namespace expfa
