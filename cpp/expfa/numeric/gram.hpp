// Sums of outer products, y y'.
#pragma once

#include "expfa/numeric/product.hpp"

namespace expfa {

// The length to which vectors of `size` values are padded.
inline Index gram_stride(Index size) {
  return round_up(size, pack_bytes() / Index{sizeof(double)});
}

class GramSum {
 public:
  // Adds to the lower triangle of `sums`, whose side is `order`, a gram_stride. What lies above the
  // diagonal is undefined.
  GramSum(Index order, double* sums);

  // Room for up to Pack::kSize vectors, whose padding is 0. They are added by the time that flush()
  // returns.
  Panel<double> next(Index count);
  void flush();

 private:
  void pack_staged();

  Index order_;
  double* sums_;
  Index staged_count_ = 0, packed_count_ = 0;
  Buffer<double> staged_, packed_;
};

}  // namespace expfa
