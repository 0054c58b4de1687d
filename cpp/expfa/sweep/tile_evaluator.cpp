#include "expfa/sweep/tile_evaluator.hpp"

#include "expfa/sweep/partition.hpp"

namespace expfa {

template <class T>
Pass<T>::Pass(const Block& data, const Model& parameters, Posterior posterior, Executor& threads)
    : block(data),
      model(parameters),
      layout(parameters, posterior),
      executor(threads),
      fused(can_fuse(data, model)),
      features_(data.columns * stride() + Pack<T>::kSize) {
  features_.tail(Pack<T>::kSize) = 0;  // so that the last column can be read in whole packs
  for_each_panel(executor, block.columns, stride(), [&](Range panel) {
    for (Index j = panel.begin; j < panel.end; ++j) {
      T* out = features_.data() + j * stride();
      const T* v = out + layout.fixed;
      for (Index k = 0; k < layout.terms(); ++k) *out++ = static_cast<T>(model.coefficients[j][k]);
      for (Index a = 0; a < layout.rank; ++a) {
        for (Index b = 0; !posterior.diagonal && b < a; ++b) *out++ = 2 * v[a] * v[b];
        *out++ = v[a] * v[a];
      }
      if (posterior.diagonal) *std::copy_n(v, layout.rank, out) = 1;
    }
  });
}

template <class T>
RowBatch<T>::RowBatch(const Layout& layout)
    : frequency(kTileRows<T>),
      layout_(layout),
      terms_((layout.fixed + layout.state()) * kTileRows<T>) {
  std::fill_n(term(0), kTileRows<T>, T{1});
}

template <class T>
void RowBatch<T>::place(const Block& block, const TileRows& tile) {
  rows = tile;
  for (Index i = 0; i < rows.width; ++i) {
    frequency[i] = i < rows.count ? static_cast<T>(block.frequency(rows.index[i])) : 0;
    for (Index k = 1; k < layout_.fixed; ++k) {
      term(k)[i] = static_cast<T>(block.covariates[rows.index[i]][k - 1]);
    }
  }
}

template <class T>
TileEvaluator<T>::TileEvaluator(const Pass<T>& pass)
    : pass_(pass), strip_(pass.block), zeros_(kTileRows<T>) {
  for (Buffer<T>* buffer : {&mean_, &variance_, &value_, &slope_, &curvature_}) {
    buffer->resize(kTileColumns * kTileRows<T>);
  }
}

template <class T>
template <class Call>
void TileEvaluator<T>::for_each_family(Range tile, const T* frequency, Panel<double> statistics,
                                       const Call& call) {
  const Model& model = pass_.model;
  model.for_each_family(tile, [&](const Family& family, Range own) {
    const Index begin = own.begin;
    const Index at = (begin - tile.begin) * kTileRows<T>;
    call(family, TileEntries<T>{.columns = own.size(),
                                .width = width_,
                                .x = strip_.values(begin),
                                .weight = strip_.weights(begin),
                                .mean = {&mean_[at], kTileRows<T>},
                                .variance = pass_.layout.posterior.averaged
                                                ? Panel<const T>{&variance_[at], kTileRows<T>}
                                                : Panel<const T>{zeros_.data(), 0},
                                .params = {model.family_params[begin], model.family_params.stride},
                                .value = {&value_[at], kTileRows<T>},
                                .slope = {&slope_[at], kTileRows<T>},
                                .curvature = {&curvature_[at], kTileRows<T>},
                                .statistics = {statistics[begin - tile.begin], statistics.stride},
                                .frequency = frequency});
  });
}

template <class T>
void TileEvaluator<T>::predict(const RowBatch<T>& batch, Range tile) {
  const Layout& layout = pass_.layout;
  const T* features = pass_.features(tile.begin);
  multiply<T>(tile.size(), width_, layout.terms(), {features, pass_.stride(), 1},
              batch.from_term(0), strip_.offsets(tile.begin), {mean_.data(), kTileRows<T>});
  if (layout.posterior.averaged) {
    multiply<T>(tile.size(), width_, layout.spread(),
                {features + layout.terms(), pass_.stride(), 1}, batch.from_term(layout.terms()),
                {zeros_.data(), 0}, {variance_.data(), kTileRows<T>});
  }
}

template <class T>
void TileEvaluator<T>::kernel(const RowBatch<T>& batch, Range tile, Panel<double> statistics) {
  predict(batch, tile);
  for_each_family(tile, batch.frequency.data(), statistics,
                  [](const Family& family, const TileEntries<T>& e) { family.kernel(e); });
}

template <class T>
void TileEvaluator<T>::add_normaliser(Range tile, const T* frequency, Panel<double> statistics) {
  for_each_family(tile, frequency, statistics,
                  [](const Family& family, const TileEntries<T>& e) { family.add_normaliser(e); });
}

template <class T>
void TileEvaluator<T>::apply(void (Family::*method)(const TileEntries<double>&) const, Range tile)
  requires std::is_same_v<T, double>
{
  if constexpr (std::is_same_v<T, double>) {  // Clang 14 instantiates it despite the constraint
    for_each_family(tile, nullptr, {},
                    [&](const Family& family, const TileEntries<T>& e) { (family.*method)(e); });
  }
}

template <class T>
void TileEvaluator<T>::add_row_values(Range tile, double* totals) const {
  using P = Pack<T>;
  T sums[kTileRows<T>];
  const auto add_lanes = [&]<Index Packs>(Index first) {
    P lanes[Packs] = {};
    for (Index j = 0; j < tile.size(); ++j) {
      for (Index c = 0; c < Packs; ++c) lanes[c] += P::load(value()[j] + first + c * P::kSize);
    }
    for (Index c = 0; c < Packs; ++c) lanes[c].store(sums + first + c * P::kSize);
  };
  Index i = 0;
  for (; i + 4 * P::kSize <= width_; i += 4 * P::kSize) add_lanes.template operator()<4>(i);
  for (; i < width_; i += P::kSize) add_lanes.template operator()<1>(i);
  for (i = 0; i < width_; ++i) totals[i] += sums[i];
}

template struct Pass<float>;
template struct Pass<double>;
template class RowBatch<float>;
template class RowBatch<double>;
template class TileEvaluator<float>;
template class TileEvaluator<double>;

}  // namespace expfa
