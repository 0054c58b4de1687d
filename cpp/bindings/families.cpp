// What Python asks of families, for all of a table's columns at once.
#include "bindings/arrays.hpp"
#include "expfa/sweep/describe.hpp"

namespace expfa::bindings {

std::vector<ColumnStats> checked_stats(const Array<double>& stats, Index columns,
                                       const Optional<double>& level_counts) {
  require_shape(stats, {kColumnStats, columns}, "stats");
  const Index levels = level_counts && level_counts->ndim() == 2 ? level_counts->shape(1) : 0;
  const double* counts = data_or_null(level_counts, {columns, levels}, "level_counts");
  return column_stats(stats.data(), columns, {counts, levels});
}

namespace {

using Spec = std::tuple<std::string, std::string, std::vector<double>, bool>;

std::unique_ptr<Families> families(const std::vector<Spec>& specs, const Array<Index>& of_column) {
  std::vector<FamilySpec> distinct;
  distinct.reserve(specs.size());
  for (const auto& [name, link, constants, quasi] : specs)
    distinct.push_back({name, link, constants, quasi});
  return std::make_unique<Families>(distinct, span_of(of_column));
}

template <class T>
Array<T> filled(std::initializer_list<Index> shape, T value) {
  Array<T> array{std::vector(shape)};
  std::fill_n(array.mutable_data(), array.size(), value);
  return array;
}

// The data of an array with a value for each column and parameter.
template <class T>
const T* by_parameter(const Families& f, const Array<T>& array, const char* name) {
  require_shape(array, {f.size(), f.width}, name);
  return array.data();
}

Array<Index> roles(const Families& f, const Array<Index>& estimation) {
  require_shape(estimation, {std::ssize(f.distinct), f.width}, "estimation");
  Array<Index> result({f.size(), f.width});
  f.roles({estimation.data(), f.width}, result.mutable_data());
  return result;
}

Array<Index> holding_columns(const Array<Index>& roles, const Array<bool>& held) {
  require(roles.ndim() == 2, "roles has the wrong shape");
  require_shape(held, {roles.shape(0)}, "held");
  Array<Index> result({roles.shape(0), roles.shape(1)}, roles.data());
  const Panel<Index> out{result.mutable_data(), roles.shape(1)};
  for (Index j = 0; j < held.size(); ++j) {
    if (held.data()[j]) hold_own(out[j], out.stride);
  }
  return result;
}

py::tuple start(const Families& f, const Array<double>& stats, const Array<double>& level_counts,
                const Array<Index>& roles, const Optional<double>& held, Index fixed) {
  require(fixed > 0, "a model has an intercept");
  Array<double> coefficients = filled({f.size(), fixed}, 0.0);
  Array<double> params({f.size(), f.width});
  f.start(checked_stats(stats, f.size(), level_counts), by_parameter(f, roles, "roles"),
          data_or_null(held, {f.size(), f.width}, "held"), {coefficients.mutable_data(), fixed},
          params.mutable_data());
  return py::make_tuple(coefficients, params);
}

// The means, then the precisions.
Array<double> priors(const Families& f, const Array<Index>& roles,
                     const Array<double>& of_loadings) {
  require_shape(of_loadings, {f.size()}, "precisions");
  Array<double> result({Index{2}, f.size(), f.width});
  const Panel<double> out{result.mutable_data(), f.size() * f.width};
  f.priors(by_parameter(f, roles, "roles"), of_loadings.data(), out[0], out[1]);
  return result;
}

template <bool (Family::*Test)(const ColumnStats&) const>
Array<bool> test_columns(const Families& f, const Array<double>& stats) {
  const auto columns = checked_stats(stats, f.size(), {});
  Array<bool> found(f.size());
  bool* out = found.mutable_data();
  for (Index j = 0; j < f.size(); ++j) out[j] = (f.of_column[j]->*Test)(columns[j]);
  return found;
}

// Whether each column is discrete, and the ends of its range.
py::tuple support(const Families& f) {
  Array<bool> discrete(f.size());
  Array<double> ends({f.size(), Index{2}});
  for (Index j = 0; j < f.size(); ++j) {
    discrete.mutable_data()[j] = f.of_column[j]->is_discrete();
    const Bounds range = f.of_column[j]->mean_range();
    ends.mutable_data()[2 * j] = range.lower;
    ends.mutable_data()[2 * j + 1] = range.upper;
  }
  return py::make_tuple(discrete, ends);
}

// The lower, then the upper.
Array<double> bounds(const Families& f, const Array<double>& stats, const Array<Index>& roles,
                     const Array<double>& start, const Array<double>& null) {
  Array<double> result({Index{2}, f.size(), f.width});
  const Panel<double> out{result.mutable_data(), f.size() * f.width};
  f.bounds(checked_stats(stats, f.size(), {}), by_parameter(f, roles, "roles"),
           by_parameter(f, start, "start"), by_parameter(f, null, "null"), out[0], out[1]);
  return result;
}

// Each row of `values` is an intercept, then the family's own.
template <void (Family::*Convert)(double&, double*) const>
Array<double> convert(const Families& f, const Array<double>& values) {
  require_shape(values, {f.size(), 1 + f.width}, "values");
  Array<double> result({f.size(), 1 + f.width}, values.data());
  const Panel<double> out{result.mutable_data(), 1 + f.width};
  for (Index j = 0; j < f.size(); ++j) (f.of_column[j]->*Convert)(*out[j], out[j] + 1);
  return result;
}

Array<bool> identify(const Families& f, const Array<double>& stats,
                     const Array<double>& level_counts) {
  const auto columns = checked_stats(stats, f.size(), level_counts);
  Array<bool> flags = filled({2, f.size(), f.width}, true);
  const Panel<bool> out{flags.mutable_data(), f.width};
  for (Index j = 0; j < f.size(); ++j) {
    f.of_column[j]->identify(columns[j], out[j], out[f.size() + j]);
  }
  return flags;
}

}  // namespace

void bind_families(py::module_& module) {
  py::class_<Families>(module, "Families", py::module_local())
      .def(py::init(&families))
      .def("roles", roles)
      .def("priors", priors)
      .def("start", start)
      .def("degenerate", test_columns<&Family::is_degenerate>)
      .def("can_separate", test_columns<&Family::can_separate>)
      .def("support", support)
      .def("bounds", bounds)
      .def("report", convert<&Family::report>)
      .def("unreport", convert<&Family::unreport>)
      .def("identify", identify);
  module.def("holding_columns", holding_columns);
  module.attr("PER_COLUMN") = Index{kPerColumn};
  module.attr("SHARED") = Index{kShared};
  module.attr("HELD") = Index{kHeld};
}

}  // namespace expfa::bindings
