// Runs independent tasks on OpenMP threads. The only file pair that names OpenMP.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <thread>

namespace expfa {

// OpenMP's limit for the calling thread, which OMP_NUM_THREADS and threadpoolctl set.
int default_threads();
bool has_openmp();
// Whether OMP_PROC_BIND or OMP_PLACES ties each thread, the caller too, to a place of its own.
bool binds_threads();

class Executor {
 public:
  // `poll` is called on the constructing thread about ten times a second, and may throw.
  explicit Executor(int threads, std::function<void()> poll = {});

  // Calls task(0) ... task(count - 1), and rethrows the first exception. `flops`, a rough total,
  // keeps small jobs on the calling thread.
  void parallel_for(std::ptrdiff_t count, double flops,
                    const std::function<void(std::ptrdiff_t)>& task);

  [[nodiscard]] bool is_parallel(std::ptrdiff_t count, double flops) const;
  [[nodiscard]] int threads() const { return threads_; }

  // Long tasks call this, which throws once the job is interrupted.
  void checkpoint();

 private:
  void run_team(std::ptrdiff_t count, const std::function<void(std::ptrdiff_t)>& task);

  int threads_;
  std::function<void()> poll_;
  std::thread::id owner_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point last_poll_ = std::chrono::steady_clock::now();
  std::atomic<bool> cancelled_ = false;
};

}  // namespace expfa
