#include "bindings/arrays.hpp"
#include "expfa/numeric/hermite.hpp"

namespace expfa::bindings {
namespace {

using Spec = std::tuple<std::string, std::string, std::vector<double>, bool>;

std::unique_ptr<Families> families(const std::vector<Spec>& specs, const Array<Index>& of_column) {
  auto result = std::make_unique<Families>();
  for (const auto& [name, link, constants, quasi] : specs) {
    result->distinct.push_back(make_family({name, link, constants, quasi}));
    result->parameter_count =
        std::max(result->parameter_count, result->distinct.back()->parameter_count());
  }
  for (const Index k : std::span(of_column.data(), of_column.size())) {
    result->of_column.push_back(result->distinct.at(k).get());
  }
  return result;
}

OwnedModel model(const py::object& column_families, const Array<double>& coefficients,
                 const Array<double>& shapes, Index rank) {
  const auto& f = column_families.cast<const Families&>();
  const Index columns = std::ssize(f.of_column);
  require(coefficients.ndim() == 2 && rank >= 0 && rank < coefficients.shape(1),
          "the rank is wrong");
  const Index terms = coefficients.shape(1);
  require_shape(coefficients, {columns, terms}, "coefficients");
  require_shape(shapes, {columns, f.parameter_count}, "shapes");
  return {{f.of_column,
           {coefficients.data(), terms},
           {shapes.data(), f.parameter_count},
           terms - rank,
           rank},
          py::make_tuple(column_families, coefficients, shapes)};
}

// The log-density with its slope and curvature, entry by entry. Arrays hold one column a row.
template <class T>
Array<T> entry_terms(const OwnedModel& owned, const Exact<T>& inputs) {
  const Model& model = owned.view;
  require(inputs.ndim() == 3, "inputs has the wrong shape");
  const Index count = inputs.shape(2);
  require_shape(inputs, {4, model.columns(), count}, "inputs");
  Array<T> outputs({Index{3}, model.columns(), count});
  const Panel<const T> from{inputs.data(), count};
  const Panel<T> to{outputs.mutable_data(), count};
  const py::gil_scoped_release release;

  constexpr Index kRows = kTileRows<T>;
  Buffer<T> tile(7 * kRows);  // x, weight, mean, variance; value, slope, curvature
  const Panel<T> at{tile.data(), kRows};
  for (Index j = 0; j < model.columns(); ++j) {
    Range{0, count}.for_each_piece(kRows, [&](Range rows) {
      for (Index k = 0; k < 4; ++k) {
        const T* input = from[k * model.columns() + j] + rows.begin;
        std::fill(std::copy_n(input, rows.size(), at[k]), at[k + 1], input[0]);
      }
      const Entries<T> entries{.columns = 1,
                               .width = round_up(rows.size(), Pack<T>::kSize),
                               .x = {at[0], kRows},
                               .weight = {at[1], kRows},
                               .mean = {at[2], kRows},
                               .variance = {at[3], kRows},
                               .params = {model.family_params[j], 0},
                               .value = {at[4], kRows},
                               .slope = {at[5], kRows},
                               .curvature = {at[6], kRows}};
      model.families[j]->kernel(entries);
      model.families[j]->add_normaliser(entries);
      for (Index k = 0; k < 3; ++k) {
        std::copy_n(at[4 + k], rows.size(), to[k * model.columns() + j] + rows.begin);
      }
    });
  }
  return outputs;
}

Array<double> predictor_scales(const OwnedModel& owned) {
  const Model& model = owned.view;
  Array<double> scales(model.columns());
  double* out = scales.mutable_data();
  for (Index j = 0; j < model.columns(); ++j) {
    out[j] = model.families[j]->predictor_scale(model.coefficients[j][0]);
  }
  return scales;
}

py::tuple grid(int dimension, int nodes, double pruned_mass, std::size_t limit) {
  require(dimension >= 0 && nodes >= 1, "a grid needs a node");
  const Cubature cubature = hermite_grid(dimension, nodes, pruned_mass, limit);
  const Index size = std::ssize(cubature.weights);
  return py::make_tuple(Array<double>({size, Index{dimension}}, cubature.points.data()),
                        Array<double>(size, cubature.weights.data()));
}

}  // namespace

void bind_model(py::module_& module) {
  py::class_<Families>(module, "Families", py::module_local()).def(py::init(&families));
  py::class_<OwnedModel>(module, "Model", py::module_local()).def(py::init(&model));
  module.def("entry_terms", entry_terms<double>);
  module.def("entry_terms", entry_terms<float>);
  module.def("predictor_scales", predictor_scales);
  module.def("hermite_grid", grid);
}

}  // namespace expfa::bindings
