// What Python asks of families, for all of a table's columns at once.
#include "bindings/arrays.hpp"
#include "expfa/sweep/describe.hpp"

namespace expfa::bindings {

std::vector<ColumnStats> column_stats(const Array<double>& stats, Index columns,
                                      const Optional<double>& level_counts) {
  require_shape(stats, {kColumnStats, columns}, "stats");
  const Index levels = level_counts && level_counts->ndim() == 2 ? level_counts->shape(1) : 0;
  const double* counts = data_or_null(level_counts, {columns, levels}, "level_counts");
  const Panel<const double> of{stats.data(), columns};
  std::vector<ColumnStats> result(columns);
  for (Index j = 0; j < columns; ++j) {
    result[j] = {of[kCount][j],
                 of[kWeight][j],
                 of[kWeightedSum][j],
                 of[kWeightedOffset][j],
                 of[kFractions][j],
                 of[kNonzeros][j],
                 of[kMinimum][j],
                 of[kMaximum][j],
                 {counts + j * levels, static_cast<std::size_t>(levels)}};
  }
  return result;
}

namespace {

using Spec = std::tuple<std::string, std::string, std::vector<double>, bool>;

std::unique_ptr<Families> families(const std::vector<Spec>& specs, const Array<Index>& of_column) {
  auto result = std::make_unique<Families>();
  for (const auto& [name, link, constants, quasi] : specs) {
    result->distinct.push_back(make_family({name, link, constants, quasi}));
    result->width = std::max(result->width, result->distinct.back()->parameter_count());
  }
  for (const Index k : span_of(of_column)) {
    result->of_column.push_back(result->distinct.at(k).get());
  }
  return result;
}

template <class T>
Array<T> filled(std::initializer_list<Index> shape, T value) {
  Array<T> array{std::vector(shape)};
  std::fill_n(array.mutable_data(), array.size(), value);
  return array;
}

py::tuple start(const Families& f, const Array<double>& stats, const Array<double>& level_counts) {
  const auto columns = column_stats(stats, f.size(), level_counts);
  Array<double> intercepts(f.size());
  Array<double> params = filled({f.size(), f.width}, 0.0);
  double* intercept = intercepts.mutable_data();
  const Panel<double> own{params.mutable_data(), f.width};
  for (Index j = 0; j < f.size(); ++j) {
    intercept[j] = f.of_column[j]->start(columns[j], own[j]) - columns[j].mean_offset();
  }
  return py::make_tuple(intercepts, params);
}

template <bool (Family::*Test)(const ColumnStats&) const>
Array<bool> test_columns(const Families& f, const Array<double>& stats) {
  const auto columns = column_stats(stats, f.size(), {});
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

Array<double> bounds(const Families& f, const Array<double>& stats, const Array<double>& start,
                     const Array<double>& null) {
  const auto columns = column_stats(stats, f.size(), {});
  require_shape(start, {f.size(), f.width}, "start");
  require_shape(null, {f.size(), f.width}, "null");
  Array<double> result = filled({2, f.size(), f.width}, 0.0);
  const Panel<double> out{result.mutable_data(), f.size() * f.width};
  for (Index j = 0; j < f.size(); ++j) {
    for (Index k = 0; k < f.of_column[j]->parameter_count(); ++k) {
      const Index at = j * f.width + k;
      const Bounds own = f.of_column[j]->bounds(columns[j], k, start.data()[at], null.data()[at]);
      out[0][at] = own.lower;
      out[1][at] = own.upper;
    }
  }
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
  const auto columns = column_stats(stats, f.size(), level_counts);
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
      .def("start", start)
      .def("degenerate", test_columns<&Family::is_degenerate>)
      .def("can_separate", test_columns<&Family::can_separate>)
      .def("support", support)
      .def("bounds", bounds)
      .def("report", convert<&Family::report>)
      .def("unreport", convert<&Family::unreport>)
      .def("identify", identify);
}

}  // namespace expfa::bindings
