#include "expfa/numeric/gram.hpp"

#include <algorithm>

namespace expfa {
namespace {

// Vectors are stored in bands as wide as a product's registers. One band fits the L1 cache.
constexpr Index kBand = kBandPacks * Pack<double>::kSize;
constexpr Index kDepth = 96;

}  // namespace

GramSum::GramSum(Index order, double* sums)
    : order_(order),
      sums_(sums),
      staged_(Pack<double>::kSize * round_up(order, kBand)),
      packed_(kDepth * round_up(order, kBand)) {}

Panel<double> GramSum::next(Index count) {
  pack_staged();
  if (packed_count_ + count > kDepth) flush();
  staged_count_ = count;
  return {staged_.data(), round_up(order_, kBand)};
}

void GramSum::pack_staged() {
  for (Index i = 0; i < staged_count_; ++i, ++packed_count_) {
    const double* from = &staged_[i * round_up(order_, kBand)];
    for (Index first = 0; first < order_; first += kBand) {
      double* to = &packed_[first * kDepth + packed_count_ * kBand];
      for (Index k = 0; k < kBand; k += Pack<double>::kSize) {
        Pack<double>::load(from + first + k).store(to + k);
      }
    }
  }
  staged_count_ = 0;
}

void GramSum::flush() {
  pack_staged();
  for (Index column = 0; column < order_; column += kBand) {
    for (Index row = column; row < order_; row += kBand) {
      multiply_add<double>(std::min(kBand, order_ - row), std::min(kBand, order_ - column),
                           packed_count_, {&packed_[row * kDepth], 1, kBand},
                           {&packed_[column * kDepth], kBand},
                           {sums_ + row * order_ + column, order_});
    }
  }
  packed_count_ = 0;
}

}  // namespace expfa
