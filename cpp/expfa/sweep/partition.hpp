// How a pass is cut into tasks. Cuts depend on the data's shape alone, and partial sums are added
// in order, so that results do not depend on the number of threads.
#pragma once

#include <algorithm>
#include <mutex>

#include "expfa/data/tile.hpp"
#include "expfa/executor.hpp"

namespace expfa {

// Rows in a task of a pass that needs no sum across tasks.
inline Index rows_per_task(Index rows) {
  const Index even = round_up(ceil_div(std::max<Index>(rows, 1), 16), 32);
  return even > 32 ? std::min<Index>(round_up(even, 64), 256) : even;
}

// Groups of rows, each of which adds into an array of its own.
class OrderedSum {
 public:
  OrderedSum(Index rows, Index most_groups, double* total, Index size)
      : rows_{0, rows}, total_(total), size_(size) {
    constexpr Index kMostPartialValues = Index{1} << 22;
    const Index allowed = std::clamp<Index>(kMostPartialValues / std::max<Index>(size, 1), 4, 64);
    length_ = ceil_div(std::max<Index>(rows, 1), std::min(most_groups, allowed));
    length_ = round_up(length_, length_ > 32 ? 64 : 32);
    partials_.resize(std::max<Index>(groups(), 1));
    std::fill_n(total, size, 0.0);
  }

  [[nodiscard]] Index groups() const { return ceil_div(rows_.size(), length_); }
  [[nodiscard]] Range rows(Index group) const { return rows_.piece(group, length_); }

  // Runs task(rows, part, sums) for every group and each of `parts` disjoint parts of the sums.
  template <class Task>
  void run(Executor& executor, Index parts, double flops, const Task& task) {
    std::vector<std::once_flag> cleared(partials_.size());
    executor.parallel_for(groups() * parts, flops, [&](Index index) {
      const Index group = index % groups();
      if (group > 0) std::call_once(cleared[group], [&] { partials_[group].resize(size_); });
      task(rows(group), index / groups(), group > 0 ? partials_[group].data() : total_);
    });
    for (const Buffer<double>& partial : partials_) {
      for (Index k = 0; k < std::ssize(partial); ++k) total_[k] += partial[k];
    }
  }

 private:
  Range rows_;
  double* total_;
  Index size_;
  Index length_;
  std::vector<Buffer<double>> partials_;
};

}  // namespace expfa
