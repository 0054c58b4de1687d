// The objectives, and their sweeps of one block.
#include "bindings/arrays.hpp"
#include "expfa/optimiser/objective.hpp"

namespace expfa::bindings {
namespace {

template <class T>
std::vector<T> vector_of(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

Tiers make_tiers(const Array<Index>& order, Index general, const Array<Index>& clusters,
                 const Array<double>& outer_points, const Array<double>& outer_weights,
                 const Array<double>& inner_points, const Array<double>& inner_weights) {
  return {vector_of(order),
          general,
          vector_of(clusters),
          {vector_of(outer_points), vector_of(outer_weights)},
          {vector_of(inner_points), vector_of(inner_weights)}};
}

Array<double> tiered_log_likelihoods(const Tiers& tiers, const BoundModel& bound,
                                     const Array<double>& states) {
  bound.require_point();
  bound.require_states(states);
  Array<double> values(bound.block.rows);
  double* out = values.mutable_data();
  bound.solve<double>(
      [&](const Pass<double>& pass) { integrate_tiers(pass, states.data(), tiers, out, nullptr); });
  return values;
}

template <class T>
py::tuple sweep_block(const Objective& objective, const OwnedBlock& block, const OwnedModel& owned,
                      Exact<T>& states, const Optional<T>& start, const Optional<double>& basis,
                      double row_tolerance, int threads) {
  const Model& model = owned.view;
  const Layout layout = objective.layout(model);
  require_match(block.view, model);
  require_shape(states, {block.view.rows, layout.state()}, "states");
  const T* from = data_or_null(start, {block.view.rows, layout.state()}, "start");
  const Trial trial{model, data_or_null(basis, {layout.rank, layout.terms()}, "basis"),
                    row_tolerance};
  Array<double> sums(SumsLayout(model, layout).size());
  T* to = states.mutable_data();
  double* out = sums.mutable_data();
  const double value = run(threads, [&](Executor& executor) {
    return objective.sweep(Sweep<T>{block.view, trial, from, to, out, executor});
  });
  return py::make_tuple(sums, value);
}

py::tuple sums_layout(const OwnedModel& owned, bool diagonal) {
  const SumsLayout at(owned.view, {owned.view, {.diagonal = diagonal}});
  return py::make_tuple(at.gradient, at.curvature, at.statistics, at.vectors);
}

template <class T>
void bind_sweep(py::class_<Objective>& objective) {
  objective.def("sweep", sweep_block<T>, py::arg("block"), py::arg("model"),
                py::arg("states").noconvert(), py::arg("start"), py::arg("basis"),
                py::arg("row_tolerance"), py::arg("threads"));
}

}  // namespace

void bind_objectives(py::module_& module) {
  py::class_<Objective> objective(module, "Objective", py::module_local());
  bind_sweep<double>(objective);
  bind_sweep<float>(objective);
  module.def("bound", [](bool diagonal, double precision, bool integrated) {
    return make_bound(diagonal, {precision, integrated});
  });
  module.def("cubature", [](const Array<double>& points, const Array<double>& weights) {
    return make_cubature(Cubature{vector_of(points), vector_of(weights)});
  });
  py::class_<Tiers>(module, "Tiers", py::module_local())
      .def(py::init(&make_tiers))
      .def("cubature", [](const Tiers& tiers) { return make_cubature(tiers); })
      .def("log_likelihoods", tiered_log_likelihoods);
  module.def("closed_form", make_closed_form);
  module.def("sums_layout", sums_layout);
}

}  // namespace expfa::bindings
