// Leaving and re-entering the Python interpreter.
#pragma once

#include <pybind11/pybind11.h>

#include <thread>

#include "expfa/executor.hpp"

namespace expfa::bindings {

// The calling thread works without the GIL for as long as this lives.
class Released {
 public:
  Released() = default;
  Released(const Released&) = delete;
  Released& operator=(const Released&) = delete;
  ~Released() { retake(); }

  // Runs call() with the GIL.
  template <class Call>
  auto in_python(const Call& call) {
    struct Release {
      PyThreadState*& state;
      ~Release() { state = PyEval_SaveThread(); }
    };
    retake();
    const Release again{state_};
    return call();
  }

 private:
  // An interpreter that is exiting ends a daemon thread here by unwinding it, which would run
  // destructors that need Python and abort the process. The thread sleeps instead.
  void retake() {
    struct Park {
      bool wanted = true;
      ~Park() {
        while (wanted) std::this_thread::sleep_for(std::chrono::hours(1));
      }
    } park;
    PyEval_RestoreThread(state_);
    park.wanted = false;
  }

  PyThreadState* state_ = PyEval_SaveThread();
};

// Runs job(executor, released) without the GIL, and lets Ctrl-C through.
template <class Job>
auto run_released(int threads, const Job& job) {
  Released released;
  Executor executor(threads, [&] {
    released.in_python([] {
      if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
    });
  });
  return job(executor, released);
}

// The same, for a job that calls no Python.
template <class Job>
auto run(int threads, const Job& job) {
  return run_released(threads, [&](Executor& executor, Released&) { return job(executor); });
}

}  // namespace expfa::bindings
