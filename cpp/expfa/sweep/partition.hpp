// How a pass is cut into tasks. Cuts between rows depend on the data's shape alone, and partial
// sums are added in order, so that results do not depend on the number of threads.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <memory>
#include <mutex>

#include "expfa/data/tile.hpp"
#include "expfa/executor.hpp"

namespace expfa {

constexpr Index kPanelColumns = 8 * kStripColumns;
constexpr Index kMostRowsPerTask = 256;

// Rows in a task of the row pass. It may not follow the thread count: the rows that share a tile
// share a quadrature rule.
inline Index rows_per_task(Index rows) {
  const Index even = round_up(ceil_div(std::max<Index>(rows, 1), 16), 32);
  return even > 32 ? std::min<Index>(round_up(even, 64), kMostRowsPerTask) : even;
}

// Calls visit(panel) over all columns, for a job that touches `values` numbers in each.
template <class Visit>
void for_each_panel(Executor& executor, Index columns, Index values, const Visit& visit) {
  constexpr double kFlopsPerValue = 100;  // what memory takes to deliver it
  executor.parallel_for(ceil_div(columns, kPanelColumns),
                        kFlopsPerValue * static_cast<double>(columns * values),
                        [&](Index task) { visit(Range{0, columns}.piece(task, kPanelColumns)); });
}

// The sum of part(panel) over the same panels, added in order.
template <class Part>
auto sum_panels(Executor& executor, Index columns, Index values, const Part& part) {
  const Index count = ceil_div(columns, kPanelColumns);
  if (count <= 1) return part(Range{0, columns});
  std::vector<decltype(part(Range{}))> parts(count);
  for_each_panel(executor, columns, values,
                 [&](Range panel) { parts[panel.begin / kPanelColumns] = part(panel); });
  for (Index k = 1; k < count; ++k) parts[0] += parts[k];
  return parts[0];
}

// Lends scratch to tasks, so that it is made once for each thread.
template <class Scratch>
class Pool {
 public:
  // Calls use(scratch), on one made from `arguments` if none is idle.
  template <class Use, class... Arguments>
  void lend(const Use& use, const Arguments&... arguments) {
    std::unique_ptr<Scratch> scratch;
    if (const std::scoped_lock lock(mutex_); !idle_.empty()) {
      scratch = std::move(idle_.back());
      idle_.pop_back();
    }
    if (!scratch) scratch = std::make_unique<Scratch>(arguments...);
    use(*scratch);
    const std::scoped_lock lock(mutex_);
    idle_.push_back(std::move(scratch));
  }

 private:
  std::mutex mutex_;
  std::vector<std::unique_ptr<Scratch>> idle_;
};

// Groups of rows, each of which adds into an array of its own.
class OrderedSum {
 public:
  OrderedSum(Index rows, Index most_groups, double* total, Index size)
      : rows_{0, rows}, total_(total, size) {
    constexpr Index kMostPartialValues = Index{1} << 22;
    const Index allowed = std::clamp<Index>(kMostPartialValues / std::max<Index>(size, 1), 4, 64);
    length_ = ceil_div(std::max<Index>(rows, 1), std::min(most_groups, allowed));
    length_ = round_up(length_, length_ > 32 ? 64 : 32);
  }

  // Runs task(rows, part, sums) for every group and each of `parts` disjoint parts of the sums.
  template <class Task>
  void run(Executor& executor, Index parts, double flops, const Task& task) {
    if (executor.is_parallel(groups() * parts, flops)) {
      run_together(executor, parts, flops, task);
      return;
    }
    // One thread can use one array for group after group.
    Eigen::ArrayXd partial;
    total_ = 0;
    for (Index group = 0; group < groups(); ++group) {
      if (group > 0) partial.setZero(total_.size());
      double* sums = group > 0 ? partial.data() : total_.data();
      executor.parallel_for(parts, 0, [&](Index part) { task(rows(group), part, sums); });
      if (group > 0) total_ += partial;
    }
  }

 private:
  [[nodiscard]] Index groups() const { return ceil_div(rows_.size(), length_); }
  [[nodiscard]] Range rows(Index group) const { return rows_.piece(group, length_); }

  template <class Task>
  void run_together(Executor& executor, Index parts, double flops, const Task& task) {
    const auto for_each_stretch = [&](const auto& visit) {
      constexpr Index kValues = 16;
      const Index size = total_.size();
      for_each_panel(executor, ceil_div(size, kValues), kValues * groups(), [&](Range panel) {
        visit(panel.begin * kValues, std::min(panel.end * kValues, size) - panel.begin * kValues);
      });
    };
    Eigen::ArrayXXd partials(total_.size(), groups() - 1);
    for_each_stretch([&](Index first, Index count) {
      total_.segment(first, count) = 0;
      partials.middleRows(first, count) = 0;
    });
    executor.parallel_for(groups() * parts, flops, [&](Index index) {
      const Index group = index % groups();
      double* sums = group > 0 ? partials.data() + (group - 1) * total_.size() : total_.data();
      task(rows(group), index / groups(), sums);
    });
    if (groups() == 1) return;
    for_each_stretch([&](Index first, Index count) {
      for (Index k = 0; k < partials.cols(); ++k) {
        total_.segment(first, count) += partials.col(k).segment(first, count);
      }
    });
  }

  Range rows_;
  Eigen::Map<Eigen::ArrayXd> total_;
  Index length_;
};

}  // namespace expfa
