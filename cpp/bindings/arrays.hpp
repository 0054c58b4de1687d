// NumPy arrays as the core's views. Every size is checked here, so that no kernel can overrun.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>
#include <stdexcept>

#include "expfa/data/block.hpp"
#include "expfa/executor.hpp"
#include "expfa/sweep/model.hpp"

namespace expfa::bindings {

namespace py = pybind11;

// Arrays that arrive over a network may lie at any address; this flag has NumPy copy those.
constexpr int kAligned = py::detail::npy_api::NPY_ARRAY_ALIGNED_;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast | kAligned>;
// An array whose type picks the overload.
template <class T>
using Exact = py::array_t<T, py::array::c_style | kAligned>;
template <class T>
using Optional = std::optional<Array<T>>;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

inline void require_shape(const py::array& array, std::initializer_list<Index> shape,
                          const char* name) {
  if (!std::ranges::equal(shape, std::span(array.shape(), array.ndim()))) {
    throw std::invalid_argument(std::string(name) + " has the wrong shape");
  }
}

template <class T>
const T* data_or_null(const Optional<T>& array, std::initializer_list<Index> shape,
                      const char* name) {
  if (!array) return nullptr;
  require_shape(*array, shape, name);
  return array->data();
}

// Runs job(executor) without the GIL, and lets Ctrl-C through.
template <class Job>
void run(int threads, const Job& job) {
  Executor executor(threads, [] {
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  const py::gil_scoped_release release;
  job(executor);
}

// These own the arrays that their views point into.
struct OwnedMatrix {
  std::unique_ptr<Matrix> view;
  Index rows, columns;
  py::object owner;
};

struct OwnedBlock {
  Block view;
  py::object owner;
};

struct Families {
  std::vector<std::unique_ptr<Family>> distinct;
  std::vector<const Family*> of_column;
  Index parameter_count = 0;
};

struct OwnedModel {
  Model view;
  py::object owner;
};

void bind_counts(py::module_& module);
void bind_data(py::module_& module);
void bind_model(py::module_& module);
void bind_passes(py::module_& module);

}  // namespace expfa::bindings
