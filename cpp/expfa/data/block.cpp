#include "expfa/data/block.hpp"

namespace expfa {

void read_rows(const Block& block, Range positions, Panel<double> out) {
  constexpr Index kRows = Pack<double>::kSize;
  alignas(64) double strip[kRows * kStripStride];
  Cursors cursors{};
  positions.for_each_piece(kRows, [&](Range rows) {
    const TileRows tile = block.tile<double>(rows);
    Range{0, block.columns}.for_each_piece(kStripColumns, [&](Range part) {
      block.values->read(tile, part, Order::kByRow, cursors, strip);
      for (Index i = 0; i < rows.size(); ++i) {
        double* to = out[rows.begin - positions.begin + i] + part.begin;
        std::copy_n(strip + i * kStripStride, part.size(), to);
      }
    });
  });
}

template <class T>
Strip<T>::Strip(const Block& block) : block_(block), ones_(kTileRows<T>, 1) {
  const Index size = std::min(round_up(block.columns, kTileColumns), kStripColumns) * kTileRows<T>;
  values_.resize(size);
  if (block.weights != nullptr || block.may_have_nan) weights_.resize(size);
  offsets_.resize(block.offsets != nullptr ? size : kTileRows<T>);
}

template <class T>
void Strip<T>::read(const TileRows& rows, Range columns) {
  const bool held = columns.begin == columns_.begin && columns.end == columns_.end &&
                    rows.width == rows_.width && rows.index == rows_.index;
  if (held) return;
  rows_ = rows;
  columns_ = columns;
  block_.values->read(rows, columns, Order::kByColumn, cursors_[0], values_.data());
  if (block_.weights != nullptr)
    block_.weights->read(rows, columns, Order::kByColumn, cursors_[1], weights_.data());
  weighted_ = block_.weights != nullptr || (block_.may_have_nan && has_nan());
  if (weighted_) mask_missing();
  read_offsets();
}

template <class T>
void Strip<T>::read_offsets() {
  std::array<T, kTileRows<T>> of_rows{};
  if (block_.row_offsets != nullptr) {
    for (Index i = 0; i < rows_.width; ++i) {
      of_rows[i] = static_cast<T>(block_.row_offsets[rows_.index[i]]);
    }
  }
  if (block_.offsets == nullptr) {
    std::ranges::copy(of_rows, offsets_.begin());
    return;
  }
  block_.offsets->read(rows_, columns_, Order::kByColumn, cursors_[2], offsets_.data());
  using P = Pack<T>;
  for (Index j = 0; j < columns_.size(); ++j) {
    const T* weight = weights(columns_.begin + j).data;
    for (Index i = 0; i < rows_.width; i += P::kSize) {
      T* at = &offsets_[j * kTileRows<T> + i];
      const P offset = P::load(at) + P::load(&of_rows[i]);
      select(is_finite(offset) | (P::load(weight + i) > 0.0), offset, P(kAbsentOffset)).store(at);
    }
  }
}

template <class T>
bool Strip<T>::has_nan() const {
  using P = Pack<T>;
  const P all = is_number(P(0.0));
  P numbers = all;
  for (Index j = 0; j < columns_.size(); ++j) {
    const T* column = &values_[j * kTileRows<T>];
    for (Index i = 0; i < rows_.width; i += P::kSize)
      numbers = numbers & is_number(P::load(column + i));
  }
  return any(unless(numbers, all));
}

template <class T>
void Strip<T>::mask_missing() {
  using P = Pack<T>;
  for (Index j = 0; j < columns_.size(); ++j) {
    for (Index at = j * kTileRows<T>; at < j * kTileRows<T> + rows_.width; at += P::kSize) {
      const P x = P::load(&values_[at]);
      const P w = is_number(x) & (block_.weights != nullptr ? P::load(&weights_[at]) : P(1.0));
      select(equal(w, P(0.0)), P(1.0), x).store(&values_[at]);
      w.store(&weights_[at]);
    }
  }
}

template class Strip<float>;
template class Strip<double>;

}  // namespace expfa
