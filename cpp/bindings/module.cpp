#include "bindings/arrays.hpp"

// entry.cpp gives it the name of an instruction set.
PYBIND11_MODULE(_core, module) {
  using namespace expfa;
  bindings::bind_data(module);
  bindings::bind_counts(module);
  bindings::bind_families(module);
  bindings::bind_model(module);
  bindings::bind_passes(module);
  bindings::bind_objectives(module);
  bindings::bind_optimiser(module);
  bindings::bind_fit(module);
  bindings::bind_pooled(module);
  module.def("default_threads", default_threads);
  module.attr("has_openmp") = has_openmp();
  module.attr("binds_threads") = binds_threads();
  module.attr("simd") = simd_instructions();
  module.attr("eigen_version") = EIGEN_VERSION_STRING;
}
