#include "expfa/sweep/row_sums.hpp"

namespace expfa {

template <class T>
RowSummer<T>::Worker::Worker(const Problem<T>& problem) : problem_(problem), evaluator_(problem) {
  if (problem.fused) fused_.emplace(problem);
}

template <class T>
void RowSummer<T>::Worker::add_strip(const Cloud<T>& cloud, Range strip, Upcoming next,
                                     RowSums<T>& out) {
  const Layout& layout = problem_.layout;
  const Panel<T> products{out.products.data(), kTileRows<T>};
  const auto add_products = [&](Range tile, Panel<const T> slope, Panel<const T> curvature) {
    const T* features = problem_.features(tile.begin);
    multiply_add<T>(layout.rank, cloud.rows.width, tile.size(),
                    {features + layout.fixed, 1, problem_.stride()}, slope, products);
    multiply_add<T>(layout.row_curvature(), cloud.rows.width, tile.size(),
                    {features + layout.terms(), 1, problem_.stride()}, curvature,
                    {products[layout.rank], products.stride});
  };
  if (fused_) {
    fused_->by_rows(cloud, evaluator_, strip, next, out.values.data(), add_products);
    return;
  }
  evaluator_.for_each_tile(cloud.rows, strip, [&](Range tile) {
    evaluator_.kernel(cloud, tile);
    evaluator_.add_row_values(tile, out.values.data());
    add_products(tile, evaluator_.slope(), evaluator_.curvature());
  });
}

template <class T>
void RowSummer<T>::Worker::sum(std::span<const Cloud<T>> clouds, Range columns, RowSums<T>* out) {
  const Layout& layout = problem_.layout;
  const TileRows none;
  const auto strip = [&](Index index) { return columns.piece(index, kStripColumns); };
  for (Index k = 0; k < std::ssize(clouds); ++k) {
    out[k].products.assign((layout.rank + layout.row_curvature()) * kTileRows<T>, 0);
    out[k].values.fill(0);
    if (fused_) fused_->hold_rows(clouds[k]);
    const Upcoming later{k + 1 < std::ssize(clouds) ? clouds[k + 1].rows : none, strip(0)};
    for (Index index = 0; strip(index).size() > 0; ++index) {
      const Upcoming beside{clouds[k].rows, strip(index + 1)};
      add_strip(clouds[k], strip(index), beside.strip.size() > 0 ? beside : later, out[k]);
    }
  }
}

template <class T>
std::span<const RowSums<T>> RowSummer<T>::sum(std::span<const Cloud<T>> clouds) {
  constexpr Index kMostPanels = 48;
  const Index columns = problem_.block.columns;
  const Index count = std::ssize(clouds);
  const Index length =
      round_up(is_wide(problem_.block) ? ceil_div(columns, kMostPanels) : columns, kStripColumns);
  const Index panels = ceil_div(columns, length);
  sums_.resize(std::max(std::ssize(sums_), panels * count));
  const double flops =
      problem_.layout.flops() * static_cast<double>(columns * count * kTileRows<T>);
  problem_.executor.parallel_for(panels, flops, [&](Index panel) {
    const auto sum_panel = [&](Worker& worker) {
      worker.sum(clouds, problem_.columns().piece(panel, length), &sums_[panel * count]);
    };
    workers_.lend(sum_panel, problem_);
  });
  const auto add = [](const auto& part, auto& total) {
    std::ranges::transform(total, part, total.begin(), std::plus{});
  };
  for (Index k = count; k < panels * count; ++k) {
    add(sums_[k].products, sums_[k % count].products);
    add(sums_[k].values, sums_[k % count].values);
  }
  return {sums_.data(), clouds.size()};
}

template class RowSummer<float>;
template class RowSummer<double>;

}  // namespace expfa
