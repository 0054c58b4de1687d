// What a pass over the data has learnt about one column.
#pragma once

#include <algorithm>
#include <span>

namespace expfa {

// Sums over the observed entries, with the rows' frequencies; then the extremes.
struct ColumnStats {
  double count, weight, weighted_sum, weighted_offset;
  double fractions;  // values that are not whole numbers
  double nonzeros;
  double minimum, maximum;
  std::span<const double> level_counts;  // for a family that has levels

  [[nodiscard]] double mean() const { return weight > 0 ? weighted_sum / weight : 0; }
  [[nodiscard]] double mean_offset() const { return weight > 0 ? weighted_offset / weight : 0; }
  [[nodiscard]] double mean_weight() const { return count > 0 ? weight / count : 1; }
  [[nodiscard]] bool varies() const { return minimum < maximum; }

  // Takes two columns as one.
  ColumnStats& operator+=(const ColumnStats& other) {
    count += other.count;
    weight += other.weight;
    weighted_sum += other.weighted_sum;
    weighted_offset += other.weighted_offset;
    fractions += other.fractions;
    nonzeros += other.nonzeros;
    minimum = std::min(minimum, other.minimum);
    maximum = std::max(maximum, other.maximum);
    return *this;
  }
};

}  // namespace expfa
