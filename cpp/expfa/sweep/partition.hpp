// How a pass is cut into tasks. Cuts across a sum depend on the data's shape alone, and its parts
// are added in order, so that results do not depend on the number of threads.
#pragma once

#include <algorithm>
#include <memory>
#include <mutex>

#include "expfa/data/tile.hpp"
#include "expfa/executor.hpp"

namespace expfa {

constexpr Index kPanelColumns = 8 * kStripColumns;

// Rows in a task of a pass that needs no sum across tasks: whole tiles, unless threads would idle.
inline Index rows_per_task(Index rows, Index threads) {
  const Index share = ceil_div(std::max<Index>(rows, 1), threads);
  return share <= 512 ? round_up(share, 16) : std::min<Index>(round_up(share / 8, 64), 256);
}

// Calls visit(panel) on panels that cover the columns, for a job that touches `values` numbers in
// each.
template <class Visit>
void for_each_panel(Executor& executor, Index columns, Index values, const Visit& visit) {
  constexpr double kFlopsPerValue = 100;  // what memory takes to deliver it
  executor.parallel_for(ceil_div(columns, kPanelColumns),
                        kFlopsPerValue * static_cast<double>(columns * values),
                        [&](Index task) { visit(Range{0, columns}.piece(task, kPanelColumns)); });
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
      : rows_{0, rows}, total_(total), size_(size) {
    constexpr Index kMostPartialValues = Index{1} << 22;
    const Index allowed = std::clamp<Index>(kMostPartialValues / std::max<Index>(size, 1), 4, 64);
    length_ = ceil_div(std::max<Index>(rows, 1), std::min(most_groups, allowed));
    length_ = round_up(length_, length_ > 32 ? 64 : 32);
  }

  [[nodiscard]] Index groups() const { return ceil_div(rows_.size(), length_); }
  [[nodiscard]] Range rows(Index group) const { return rows_.piece(group, length_); }

  // Runs task(rows, part, sums) for every group and each of `parts` disjoint parts of the sums.
  template <class Task>
  void run(Executor& executor, Index parts, double flops, const Task& task) {
    constexpr Index kRun = 64;
    const auto for_each_run = [&](const auto& visit) {
      for_each_panel(executor, ceil_div(size_, kRun), kRun * groups(), [&](Range runs) {
        visit(Range{runs.begin * kRun, std::min(runs.end * kRun, size_)});
      });
    };
    // One thread can use one array for group after group, and add in the same order.
    const bool serial = !executor.is_parallel(groups() * parts, flops);
    Eigen::ArrayXXd partials(size_, serial ? 1 : groups() - 1);
    Eigen::Map<Eigen::ArrayXd> total(total_, size_);
    if (serial) {
      total = 0;
      for (Index group = 0; group < groups(); ++group) {
        if (group > 0) partials = 0;
        executor.parallel_for(parts, 0, [&](Index part) {
          task(rows(group), part, group > 0 ? partials.data() : total_);
        });
        if (group > 0) total += partials.col(0);
      }
      return;
    }
    for_each_run([&](Range run) {
      total.segment(run.begin, run.size()) = 0;
      partials.middleRows(run.begin, run.size()) = 0;
    });
    executor.parallel_for(groups() * parts, flops, [&](Index index) {
      const Index group = index % groups();
      task(rows(group), index / groups(),
           group > 0 ? partials.data() + (group - 1) * size_ : total_);
    });
    if (groups() == 1) return;
    for_each_run([&](Range run) {
      for (const auto& partial : partials.colwise()) {
        total.segment(run.begin, run.size()) += partial.segment(run.begin, run.size());
      }
    });
  }

 private:
  Range rows_;
  double* total_;
  Index size_;
  Index length_;
};

}  // namespace expfa
