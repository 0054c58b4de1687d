#include "expfa/sweep/fused.hpp"

#include "expfa/data/lookahead.hpp"
#include "expfa/numeric/elementary.hpp"

namespace expfa {
namespace {

constexpr Index kItems = 4;

// One side of the table lies along the lanes, and the other side are the items. Term 0 of each is
// added; products of the terms up to `linear` complete E eta, and those up to `depth` Var eta / 2.
template <class T>
struct Tile {
  Index items, width, linear, depth;
  Coefficients<T> of_items;
  const T* of_lanes;
  Panel<const T> x;
  T *slope, *curvature;
  Lookahead& ahead;
};

template <class T, Index Items, Index Packs>
class Exponents {
  using P = Pack<T>;

 public:
  explicit Exponents(Lookahead& ahead) : ahead_(ahead.next_piece()), step_(ahead.step()) {}

  // visit(exponent, item, first lane)
  template <class Visit>
  EXPFA_INLINE void for_each(const Visit& visit) {
#pragma GCC unroll 8
    for (Index r = 0; r < Items; ++r) {
#pragma GCC unroll 4
      for (Index c = 0; c < Packs; ++c) visit(exponents_[r][c], r, c * P::kSize);
    }
  }

  EXPFA_INLINE void add_products(Coefficients<T> left, const T* right, Range terms) {
    const T* scalars = left.data + terms.begin * left.depth_stride;
    const T* lanes = right + terms.begin * kTileRows<T>;
    const T* end = right + terms.end * kTileRows<T>;
    for (; lanes != end; lanes += kTileRows<T>, scalars += left.depth_stride) {
      prefetch(ahead_);
      ahead_ += step_;
      for_each([&](P& sum, Index r, Index i) EXPFA_INLINE_LAMBDA {
        sum = fma(P::broadcast(scalars + r * left.row_stride), P::load(lanes + i), sum);
      });
    }
  }

 private:
  P exponents_[Items][Packs];
  const std::byte* ahead_;
  Index step_;
};

// Takes Items items at a time from `item` on, in Packs packs of lanes from `lane` on.
template <class T, bool Working, Index Items, Index Packs>
void evaluate_band(Tile<T> tile, Index item, Index lane, T* values) {
  using P = Pack<T>;
  constexpr Index kLanes = kTileRows<T>;
  const T* right = tile.of_lanes + lane;
  P totals[Packs] = {};
  for (; item + Items <= tile.items; item += Items) {
    Coefficients<T> left = tile.of_items;
    left.data += item * left.row_stride;
    const Panel<const T> x{tile.x[item] + lane, tile.x.stride};
    const Panel<T> slope{tile.slope + item * kLanes + lane, kLanes};
    const Panel<T> curvature{tile.curvature + item * kLanes + lane, kLanes};
    const auto base = [&](Index r, Index i) EXPFA_INLINE_LAMBDA {
      return P::broadcast(left.data + r * left.row_stride) + P::load(right + i);
    };

    Exponents<T, Items, Packs> block(tile.ahead);
    block.for_each([&](P& eta, Index r, Index i)
                       EXPFA_INLINE_LAMBDA { eta = Working ? P(0.0) : base(r, i); });
    block.add_products(left, right, {1, tile.linear});
    block.for_each([&](P& eta, Index r, Index i) EXPFA_INLINE_LAMBDA {
      if constexpr (Working) {
        eta.store(slope[r] + i);
        eta += base(r, i);
      }
      totals[i / P::kSize] = fma(P::load(x[r] + i), eta, totals[i / P::kSize]);
    });
    block.add_products(left, right, {tile.linear, tile.depth});
    block.for_each([&](P& exponent, Index r, Index i) EXPFA_INLINE_LAMBDA {
      const P mu = exp(exponent);
      const P residual = P::load(x[r] + i) - mu;
      totals[i / P::kSize] -= mu;
      mu.store(curvature[r] + i);
      (Working ? fma(mu, P::load(slope[r] + i), residual) : residual).store(slope[r] + i);
    });
  }
  for (Index c = 0; c < Packs; ++c) {
    T* at = values + lane + c * P::kSize;
    (P::load(at) + totals[c]).store(at);
  }
  if constexpr (Items > 1) {
    if (item < tile.items) evaluate_band<T, Working, 1, Packs>(tile, item, lane, values);
  }
}

// The first `count` lanes add their values to `values`.
template <class T, bool Working>
void evaluate(const Tile<T>& tile, Index count, double* values) {
  constexpr Index kSize = Pack<T>::kSize;
  T sums[kTileRows<T>] = {};
  Index lane = 0;
  for (; lane + kBandPacks * kSize <= tile.width; lane += kBandPacks * kSize) {
    evaluate_band<T, Working, kItems, kBandPacks>(tile, 0, lane, sums);
  }
  if constexpr (kBandPacks > 2 && !Working) {
    if (lane + 2 * kSize <= tile.width) {
      evaluate_band<T, Working, 2 * kItems, 2>(tile, 0, lane, sums);
      lane += 2 * kSize;
    }
  }
  for (; lane < tile.width; lane += kSize)
    evaluate_band<T, Working, 2 * kItems, 1>(tile, 0, lane, sums);
  for (Index i = 0; i < count; ++i) values[i] += sums[i];
}

template <class T>
Lookahead lookahead(const Pass<T>& pass, Upcoming next, Index entries, Index depth) {
  const Index pieces = entries / (kItems * kBandPacks * Pack<T>::kSize);
  return {*pass.block.values, next.rows, next.strip, pieces, depth - 1};
}

}  // namespace

template <class T>
FusedEvaluator<T>::FusedEvaluator(const Pass<T>& pass)
    : pass_(pass),
      depth_(pass.layout.terms() + (pass.layout.posterior.averaged ? pass.layout.spread() : 0)),
      padded_depth_(round_up(depth_, Pack<T>::kSize)),
      row_terms_(depth_ * kTileRows<T>),
      slope_(std::max(kTileColumns, kTileRows<T>) * kTileRows<T>),
      curvature_(slope_.size()) {}

template <class T>
void FusedEvaluator<T>::hold_rows(const RowBatch<T>& batch) {
  const Index terms = pass_.layout.terms();
  const double* offsets = pass_.block.row_offsets;
  for (Index i = 0; offsets != nullptr && i < batch.rows.width; ++i) {
    row_terms_[i] = static_cast<T>(offsets[batch.rows.index[i]]);
  }
  T* spread = std::copy(batch.term(1), batch.term(terms), row_terms_.data() + kTileRows<T>);
  std::transform(batch.term(terms), batch.term(depth_), spread, [](T entry) { return entry / 2; });
}

template <class T>
void FusedEvaluator<T>::hold_columns(Range strip) {
  constexpr Index kLanes = kTileRows<T>;
  constexpr Index kSize = Pack<T>::kSize;
  held_ = strip;
  column_terms_.resize(round_up(strip.size(), kLanes) * padded_depth_);
  x_.resize(kLanes * kStripStride);
  for (Index j = 0; j < strip.size(); j += kSize) {
    T* to = &column_terms_[j / kLanes * kLanes * padded_depth_ + j % kLanes];
    for (Index k = 0; k < depth_; k += kSize) {
      const auto features = [&](Index r) {
        return Pack<T>::load(pass_.features(std::min(strip.begin + j + r, strip.end - 1)) + k);
      };
      transpose_square(features, to + k * kLanes, kLanes);
    }
  }
}

template <class T>
void FusedEvaluator<T>::by_rows(const RowBatch<T>& batch, TileEvaluator<T>& reader, Range strip,
                                Upcoming next, double* values, const Visit& visit) {
  Lookahead ahead = lookahead(pass_, next, batch.rows.width * strip.size(), depth_);
  reader.for_each_tile(batch.rows, strip, [&](Range columns) {
    const Tile<T> tile{.items = columns.size(),
                       .width = batch.rows.width,
                       .linear = pass_.layout.terms(),
                       .depth = depth_,
                       .of_items = {pass_.features(columns.begin), pass_.stride(), 1},
                       .of_lanes = row_terms_.data(),
                       .x = reader.strip().values(columns.begin),
                       .slope = slope_.data(),
                       .curvature = curvature_.data(),
                       .ahead = ahead};
    evaluate<T, false>(tile, tile.width, values);
    visit(columns, {tile.slope, kTileRows<T>}, {tile.curvature, kTileRows<T>});
  });
}

template <class T>
void FusedEvaluator<T>::by_columns(const RowBatch<T>& batch, Range strip, Upcoming next,
                                   Cursors& cursors, bool working, double* values,
                                   const Visit& visit) {
  pass_.executor.checkpoint();
  const bool same_strip = strip.begin == held_.begin && strip.end == held_.end;
  if (!same_strip) hold_columns(strip);
  hold_rows(batch);
  // The nodes of one tile of rows come one after another.
  if (!same_strip || batch.rows != rows_read_) {
    pass_.block.values->read(batch.rows, strip, Order::kByRow, cursors, x_.data());
    rows_read_ = batch.rows;
  }
  Lookahead ahead = lookahead(pass_, next, batch.rows.width * strip.size(), depth_);
  strip.for_each_piece(kTileRows<T>, [&](Range columns) {
    const Index first = columns.begin - strip.begin;
    const Tile<T> tile{.items = batch.rows.count,
                       .width = round_up(columns.size(), Pack<T>::kSize),
                       .linear = pass_.layout.terms(),
                       .depth = depth_,
                       .of_items = {row_terms_.data(), 1, kTileRows<T>},
                       .of_lanes = &column_terms_[first * padded_depth_],
                       .x = {&x_[first], kStripStride},
                       .slope = slope_.data(),
                       .curvature = curvature_.data(),
                       .ahead = ahead};
    (working ? evaluate<T, true> : evaluate<T, false>)(tile, columns.size(),
                                                       values + columns.begin);
    visit(columns, {tile.slope, kTileRows<T>}, {tile.curvature, kTileRows<T>});
  });
}

template class FusedEvaluator<float>;
template class FusedEvaluator<double>;

}  // namespace expfa
