#include "expfa/executor.hpp"

#include <algorithm>
#include <condition_variable>
#include <exception>
#include <future>
#include <mutex>

#ifdef _OPENMP
#include <omp.h>
#endif
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#endif

namespace expfa {
namespace {

constexpr std::chrono::milliseconds kPollInterval{100};
// About a millisecond, several times what starting a thread costs.
constexpr double kLeastParallelFlops = 4e7;

struct Cancelled : std::exception {};

// Tail probabilities underflow all the time, and a subnormal result costs x86 a hundred cycles.
class FlushSubnormals {
#if defined(__x86_64__) || defined(_M_X64)
 public:
  FlushSubnormals() { _mm_setcsr(saved_ | 0x8040U); }
  ~FlushSubnormals() { _mm_setcsr(saved_); }

 private:
  unsigned saved_ = _mm_getcsr();
#endif
};

}  // namespace

#ifdef _OPENMP
int default_threads() { return omp_get_max_threads(); }
bool has_openmp() { return true; }
#if _OPENMP >= 201307
bool binds_threads() { return omp_get_proc_bind() != omp_proc_bind_false; }
#else
bool binds_threads() { return false; }
#endif
#else
int default_threads() { return 1; }
bool has_openmp() { return false; }
bool binds_threads() { return false; }
#endif

Executor::Executor(int threads, std::function<void()> poll)
    : threads_(has_openmp() ? threads : 1), poll_(std::move(poll)) {}

void Executor::checkpoint() {
  if (cancelled_.load(std::memory_order_relaxed)) throw Cancelled();
  if (!poll_ || std::this_thread::get_id() != owner_) return;
  const auto now = std::chrono::steady_clock::now();
  if (now - last_poll_ < kPollInterval) return;
  last_poll_ = now;
  poll_();
}

bool Executor::is_parallel(std::ptrdiff_t count, double flops) const {
  return threads_ > 1 && count > 1 && flops >= kLeastParallelFlops;
}

void Executor::parallel_for(std::ptrdiff_t count, double flops,
                            const std::function<void(std::ptrdiff_t)>& task) {
  if (is_parallel(count, flops)) {
    run_team(count, task);
    return;
  }
  [[maybe_unused]] const FlushSubnormals flush;
  for (std::ptrdiff_t index = 0; index < count; ++index) task(index);
}

// The caller works beside a team that starts from a new thread and ends with it. So no idle thread
// spins on a core that others need, a forked child inherits no dead pool, and no time is lost while
// the team starts.
void Executor::run_team(std::ptrdiff_t count, const std::function<void(std::ptrdiff_t)>& task) {
  std::atomic<std::ptrdiff_t> next = 0;
  std::ptrdiff_t finished = 0;
  std::exception_ptr failure;
  std::mutex mutex;
  std::condition_variable all_finished;
  const auto attempt = [&](const auto& action) {
    try {
      action();
    } catch (...) {
      const std::scoped_lock lock(mutex);
      if (!failure) failure = std::current_exception();
      cancelled_ = true;
    }
  };
  const auto work = [&] {
    [[maybe_unused]] const FlushSubnormals flush;
    std::ptrdiff_t taken = 0;
    for (std::ptrdiff_t index = next++; index < count; index = next++, ++taken) {
      if (!cancelled_) attempt([&] { task(index); });
    }
    const std::scoped_lock lock(mutex);
    finished += taken;
    all_finished.notify_all();
  };

  auto team = std::async(std::launch::async, [&] {
    // A bound team's first thread shares the caller's place, so it is one extra that stays idle.
    const bool bound = binds_threads();
    const std::thread::id first = std::this_thread::get_id();
#ifdef _OPENMP
#pragma omp parallel num_threads(static_cast<int>(std::min<std::ptrdiff_t>(threads_, count)) - \
                                     (bound ? 0 : 1))
#endif
    {
      if (!bound || std::this_thread::get_id() != first) work();
      // Sleep here: OpenMP's own barrier would spin.
      std::unique_lock lock(mutex);
      all_finished.wait(lock, [&] { return finished == count; });
    }
  });
  work();
  while (team.wait_for(kPollInterval) != std::future_status::ready) {
    attempt([&] { checkpoint(); });
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace expfa
