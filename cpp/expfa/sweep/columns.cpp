#include "expfa/sweep/columns.hpp"

#include "expfa/sweep/partition.hpp"

namespace expfa {
namespace {

constexpr Index kPanelColumns = 8 * kStripColumns;
// A batch of clouds stays in the L2 cache, and is short enough to be summed in single precision.
constexpr Index kBatchBytes = 512 << 10;
constexpr Index kMostClouds = 16;

// Under a full covariance the gradient has a term sum_i C_ij S_i v_j. Summing the working response
// G + C (eta - offset - intercept) in place of G lets the curvature supply it.
bool uses_working_response(const Layout& layout) {
  return layout.posterior.averaged && !layout.posterior.diagonal && layout.rank > 0;
}

template <class T>
void complete_gradient(const Problem<T>& problem, double* sums) {
  const Layout& layout = problem.layout;
  const SumsLayout at(problem.model, layout);
  if (!layout.posterior.averaged || layout.rank == 0) return;
  std::vector<double> coefficient(kStripColumns);
  problem.columns().for_each_piece(kStripColumns, [&](Range strip) {
    const auto subtract = [&](Index a, Index product) {
      double* gradient = sums + (at.gradient + a) * at.columns + strip.begin;
      const double* curvature = sums + (at.curvature + product) * at.columns + strip.begin;
      for (Index j = 0; j < strip.size(); ++j) gradient[j] -= curvature[j] * coefficient[j];
    };
    for (Index b = 1; b < at.terms; ++b) {
      for (Index j = 0; j < strip.size(); ++j)
        coefficient[j] = problem.features(strip.begin + j)[b];
      if (uses_working_response(layout)) {
        for (Index a = 0; a < at.terms; ++a) subtract(a, packed(a, b));
      } else if (b >= layout.fixed) {
        subtract(b, 2 * at.terms + b - layout.fixed);
      }
    }
  });
}

}  // namespace

template <class T>
ColumnAccumulator<T>::ColumnAccumulator(const Problem<T>& problem, Range columns, Wanted wanted,
                                        double* sums)
    : problem_(problem),
      columns_(columns),
      wanted_{wanted.curvature || problem.layout.posterior.averaged, wanted.normaliser},
      at_(problem.model, problem.layout),
      sums_(sums),
      products_((wanted_.curvature ? at_.statistics : at_.curvature) - at_.gradient),
      capacity_(std::clamp<Index>(kBatchBytes / (256 * (products_ + problem.layout.state())), 4,
                                  kMostClouds)),
      evaluator_(problem),
      response_(kTileColumns * kTileRows<T>),
      curvature_(kTileColumns * kTileRows<T>),
      strip_sums_(std::min(round_up(columns.size(), kTileColumns), kStripColumns) * products_),
      statistics_(std::min(columns.size(), kStripColumns) * (at_.vectors - at_.statistics)) {}

template <class T>
Cloud<T>& ColumnAccumulator<T>::next() {
  if (filled_ == capacity_) flush();
  if (filled_ == std::ssize(clouds_)) clouds_.emplace_back(problem_.layout);
  return clouds_[filled_++];
}

template <class T>
void ColumnAccumulator<T>::flush() {
  weighted_.resize(clouds_.size() * products_ * kTileRows<T>);
  for (Index slot = 0; slot < filled_; ++slot) {
    prepare(slot);
    if (columns_.begin == 0 && wanted_.curvature) add_moments(slot);
  }
  columns_.for_each_piece(kStripColumns, [&](Range strip) {
    for (Index slot = 0; slot < filled_; ++slot) {
      evaluator_.for_each_tile(clouds_[slot].rows, strip,
                               [&](Range tile) { add_tile(slot, tile, strip); });
    }
    write_products(strip);
    write_statistics(strip);
  });
  filled_ = 0;
}

template <class T>
void ColumnAccumulator<T>::add_normaliser(const Cloud<T>& cloud) {
  if (statistics_.empty()) return;
  columns_.for_each_piece(kStripColumns, [&](Range strip) {
    evaluator_.for_each_tile(cloud.rows, strip, [&](Range tile) {
      evaluator_.clear_value();
      evaluator_.add_normaliser(tile, cloud.frequency.data(), statistics(tile, strip));
      add_values(cloud, tile);
    });
    write_statistics(strip);
  });
}

template <class T>
void ColumnAccumulator<T>::prepare(Index slot) {
  using P = Pack<T>;
  const Layout& layout = problem_.layout;
  const Cloud<T>& cloud = clouds_[slot];
  const Index d = layout.terms();
  for (Index i = 0; i < cloud.rows.width; i += P::kSize) {
    const P frequency = P::load(&cloud.frequency[i]);
    const auto u = [&](Index a) { return P::load(cloud.term(a) + i); };
    const auto spread = [&](Index k) { return layout.posterior.averaged ? u(d + k) : P(0.0); };
    Index k = 0;
    const auto put = [&](P value) { (frequency * value).store(weighted(slot, k++) + i); };
    for (Index a = 0; a < d; ++a) put(u(a));
    if (!wanted_.curvature) continue;
    if (layout.posterior.diagonal) {
      for (Index a = 0; a < d; ++a) put(u(a));
      for (Index a = 0; a < d; ++a) put(u(a) * u(a));
      for (Index a = 0; a < layout.rank; ++a) put(spread(a));
      continue;
    }
    for (Index a = 0; a < d; ++a) {
      for (Index b = 0; b <= a; ++b) {
        put(b < layout.fixed ? u(a) * u(b)
                             : fma(u(a), u(b), spread(packed(a - layout.fixed, b - layout.fixed))));
      }
    }
  }
}

template <class T>
void ColumnAccumulator<T>::add_moments(Index slot) {
  using P = Pack<T>;
  const Layout& layout = problem_.layout;
  const Cloud<T>& cloud = clouds_[slot];
  const Index d = layout.terms();
  for (Index a = 0; a < d; ++a) {
    for (Index b = 0; b <= a; ++b) {
      const bool has_spread =
          layout.posterior.averaged && b >= layout.fixed && (a == b || !layout.posterior.diagonal);
      const Index spread = d + layout.variance_at(a - layout.fixed) - (a - b);
      P total = 0.0;
      for (Index i = 0; i < cloud.rows.width; i += P::kSize) {
        total = fma(P::load(weighted(slot, a) + i), P::load(cloud.term(b) + i), total);
        if (has_spread) total += P::load(&cloud.frequency[i]) * P::load(cloud.term(spread) + i);
      }
      sums_[at_.moments() + a * d + b] += sum(total);
    }
  }
}

template <class T>
Panel<double> ColumnAccumulator<T>::statistics(Range tile, Range strip) {
  const Index stride = at_.vectors - at_.statistics;
  return {statistics_.data() + (tile.begin - strip.begin) * stride, stride};
}

template <class T>
void ColumnAccumulator<T>::add_values(const Cloud<T>& cloud, Range tile) {
  using P = Pack<T>;
  const Panel<const T> value = evaluator_.value();
  const T* frequency = cloud.frequency.data();
  const Index width = cloud.rows.width;
  // Each column's lanes are folded to one pack, and a square of those is transposed and added up.
  tile.for_each_piece(P::kSize, [&](Range square) {
    T folded[P::kSize * P::kSize];
    const auto fold = [&](Index r) EXPFA_INLINE_LAMBDA {
      const T* column = value[square.begin - tile.begin + r];
      P total = 0.0;
      for (Index i = 0; i < width; i += P::kSize) {
        total = fma(P::load(frequency + i), P::load(column + i), total);
      }
      return total;
    };
    transpose_square(fold, folded, P::kSize);
    P total = 0.0;
    for (Index r = 0; r < P::kSize; ++r) total += P::load(folded + r * P::kSize);
    total.store(folded);
    for (Index r = 0; r < square.size(); ++r) sums_[square.begin + r] += folded[r];
  });
}

template <class T>
void ColumnAccumulator<T>::add_tile(Index slot, Range tile, Range strip) {
  using P = Pack<T>;
  const Cloud<T>& cloud = clouds_[slot];
  evaluator_.kernel(cloud, tile, statistics(tile, strip));
  if (wanted_.normaliser && !statistics_.empty()) {
    evaluator_.add_normaliser(tile, cloud.frequency.data(), statistics(tile, strip));
  }
  add_values(cloud, tile);

  // With columns in the lanes, a sum over rows is a product like any other.
  const Index width = cloud.rows.width;
  const auto at = [](const T* array, Index j, Index i)
                      EXPFA_INLINE_LAMBDA { return P::load(array + j * kTileRows<T> + i); };
  const T* slope = evaluator_.slope().data;
  const T* curvature = evaluator_.curvature().data;
  if (uses_working_response(problem_.layout)) {
    T intercepts[kTileColumns] = {};
    for (Index j = 0; j < tile.size(); ++j) intercepts[j] = problem_.features(tile.begin + j)[0];
    const T* mean = evaluator_.mean().data;
    const Panel<const T> offsets = evaluator_.strip().offsets(tile.begin);
    const auto response = [&](Index j, Index i) EXPFA_INLINE_LAMBDA {
      const P centred = at(mean, j, i) - P::load(offsets[j] + i) - P::broadcast(intercepts + j);
      return fma(at(curvature, j, i), centred, at(slope, j, i));
    };
    transpose_tile(tile.size(), width, response, response_.data());
  } else {
    transpose_tile(
        tile.size(), width, [&](Index j, Index i) { return at(slope, j, i); }, response_.data());
  }

  const Index d = problem_.layout.terms();
  const Index lanes = round_up(tile.size(), P::kSize);
  T* out = &strip_sums_[(tile.begin - strip.begin) * products_];
  multiply_add<T>(d, lanes, cloud.rows.count, {weighted(slot, 0), kTileRows<T>, 1},
                  {response_.data(), kTileColumns}, {out, kTileColumns});
  if (!wanted_.curvature) return;
  transpose_tile(
      tile.size(), width, [&](Index j, Index i) { return at(curvature, j, i); }, curvature_.data());
  multiply_add<T>(products_ - d, lanes, cloud.rows.count, {weighted(slot, d), kTileRows<T>, 1},
                  {curvature_.data(), kTileColumns}, {out + d * kTileColumns, kTileColumns});
}

template <class T>
void ColumnAccumulator<T>::write_products(Range strip) {
  for (Index k = 0; k < products_; ++k) {
    strip.for_each_piece(kTileColumns, [&](Range tile) {
      const T* from = &strip_sums_[(tile.begin - strip.begin) * products_ + k * kTileColumns];
      double* to = sums_ + (at_.gradient + k) * at_.columns + tile.begin;
      for (Index j = 0; j < tile.size(); ++j) to[j] += from[j];
    });
  }
  std::ranges::fill(strip_sums_, T{0});
}

template <class T>
void ColumnAccumulator<T>::write_statistics(Range strip) {
  const Panel<double> from = statistics(strip, strip);
  for (Index k = 0; k < from.stride; ++k) {
    double* to = sums_ + (at_.statistics + k) * at_.columns + strip.begin;
    for (Index j = 0; j < strip.size(); ++j) to[j] += from[j][k];
  }
  std::ranges::fill(statistics_, 0.0);
}

template <class T>
void sum_columns(const Problem<T>& problem, const T* states, Wanted wanted, double* sums) {
  const Block& block = problem.block;
  // Only the groups of rows affect the order of addition, so panels may follow the thread count.
  const Index strips = ceil_div(block.columns, kStripColumns);
  const Index groups = std::clamp<Index>(block.rows / 512, 1, ceil_div(32, strips));
  const Index threads = problem.executor.threads();
  const Index panels = threads > 1 ? ceil_div(8 * threads, groups) : 1;
  const Index panel_columns = std::min(ceil_div(strips, panels) * kStripColumns, kPanelColumns);

  OrderedSum total(block.rows, groups, sums, SumsLayout(problem.model, problem.layout).size());
  const auto task = [&](Range rows, Index part, double* partial) {
    ColumnAccumulator<T> accumulator(problem, problem.columns().piece(part, panel_columns), wanted,
                                     partial);
    rows.for_each_piece(kTileRows<T>, [&](Range tile) {
      Cloud<T>& cloud = accumulator.next();
      cloud.place(block, block.tile<T>(tile));
      cloud.read_states(
          [&](Index i) { return states + (tile.begin + i) * problem.layout.state(); });
    });
    accumulator.flush();
  };
  total.run(problem.executor, ceil_div(block.columns, panel_columns), problem.flops(), task);
  complete_gradient(problem, sums);
}

template class ColumnAccumulator<float>;
template class ColumnAccumulator<double>;
template void sum_columns(const Problem<float>&, const float*, Wanted, double*);
template void sum_columns(const Problem<double>&, const double*, Wanted, double*);

}  // namespace expfa
