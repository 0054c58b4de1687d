// What the families of a few listed values share. A weight is a power of the likelihood.
#pragma once

#include <stdexcept>
#include <utility>

#include "expfa/families/outcomes.hpp"

namespace expfa {

class LevelFamily : public Family {
 public:
  explicit LevelFamily(std::vector<double> levels) : levels_(std::move(levels)) {
    if (levels_.size() < 2) throw std::invalid_argument("a column of levels needs two of them");
  }

  void add_normaliser(const TileEntries<float>& /*entries*/) const final {}
  void add_normaliser(const TileEntries<double>& /*entries*/) const final {}

  void constant(const TileEntries<double>& e) const final {
    const auto is_level = [&](Lane x) {
      Lane found = 0.0;
      for (const double level : levels_) found = found | equal(x, Lane(level));
      return found;
    };
    fill_constants(e, is_level, [](Lane, Lane) { return Lane(0.0); });
  }

  [[nodiscard]] bool is_discrete() const final { return true; }
  [[nodiscard]] std::span<const double> levels() const final { return levels_; }

  void information(const TileEntries<double>& e) const final {
    information_by_outcome(*this, e, std::ssize(levels_), [&](Index k) { return levels_[k]; });
  }

  void deviance(const TileEntries<double>& e) const final {
    kernel(e);
    for_each_point(e, [](const auto& column, Index i, const auto& /*eta*/) {
      column.set_value(i, -2.0 * column.value(i));
    });
  }

  [[nodiscard]] Bounds mean_range() const final { return {levels_.front(), levels_.back()}; }
  [[nodiscard]] bool is_degenerate(const ColumnStats& column) const final {
    return !column.varies();
  }
  [[nodiscard]] bool can_separate(const ColumnStats& column) const final {
    return column.count > 0;
  }

 protected:
  static double level_count(const ColumnStats& column, Index k) {
    return k < std::ssize(column.level_counts) ? column.level_counts[k] : 0;
  }
  static double start_count(const ColumnStats& column, Index k) {
    // The share of an observation that a level gets if it is declared but never seen.
    constexpr double kUnseen = 0.01;
    const double count = level_count(column, k);
    return count > 0 ? count : kUnseen;
  }

  std::vector<double> levels_;
};

}  // namespace expfa
