#include "expfa/optimiser/optimiser.hpp"

#include "bindings/arrays.hpp"
#include "expfa/sweep/partition.hpp"

namespace expfa::bindings {
namespace {

struct OwnedProblem {
  Problem view;
  py::object owner;

  void require_fit(const Model& model) const {
    require(model.columns() == std::ssize(view.columns) &&
                model.fixed + model.rank == view.map.coefficient_roles.stride &&
                model.family_params.stride == view.map.family_roles.stride,
            "the model does not have the problem's sizes");
  }
};

OwnedProblem problem(const Array<double>& stats, double constant, const Array<double>& scales,
                     const Array<Index>& coefficient_roles, const Array<double>& combinations,
                     const Array<Index>& family_roles, const Array<double>& bounds,
                     const Array<double>& precisions, Index penalised_terms,
                     const Array<double>& family_prior) {
  require(coefficient_roles.ndim() == 2 && combinations.ndim() == 2 && family_roles.ndim() == 2,
          "the map has the wrong shape");
  const Index p = coefficient_roles.shape(0);
  const Index terms = coefficient_roles.shape(1);
  const Index width = family_roles.shape(1);
  require_shape(scales, {p}, "scales");
  require_shape(family_roles, {p, width}, "family_roles");
  require_shape(bounds, {2, p, width}, "bounds");
  require_shape(family_prior, {2, p, width}, "family_prior");
  require_shape(precisions, {p}, "precisions");
  require(penalised_terms >= 0 && penalised_terms <= terms, "the prior has too many terms");
  require(std::ranges::all_of(span_of(coefficient_roles),
                              [&](Index role) { return role < combinations.shape(0); }),
          "a role is out of range");
  return {{.columns = column_stats(stats, p, {}),
           .predictor_scales = span_of(scales),
           .map = {{coefficient_roles.data(), terms},
                   {family_roles.data(), width},
                   {combinations.data(), combinations.shape(1)}},
           .prior = {span_of(precisions), penalised_terms},
           .family_prior = {{family_prior.data(), width}, {family_prior.data() + p * width, width}},
           .lower = {bounds.data(), width},
           .upper = {bounds.data() + p * width, width},
           .constant = constant},
          py::make_tuple(scales, coefficient_roles, combinations, family_roles, bounds, precisions,
                         family_prior)};
}

Array<double> coefficients_of(const Model& model) {
  return Array<double>({model.columns(), model.coefficients.stride}, model.coefficients.data);
}
Array<double> family_params_of(const Model& model) {
  return Array<double>({model.columns(), model.family_params.stride}, model.family_params.data);
}

// Python sweeps the table, with sweep(coefficients, family_params, basis, single, row_tolerance),
// which returns the sums and the value.
class PythonEvaluator final : public Evaluator {
 public:
  explicit PythonEvaluator(py::object table) : table_(std::move(table)) {}

  double evaluate(const Objective& objective, const Trial& trial, Precision precision, double* sums,
                  Executor& /*executor*/) override {
    return released->in_python([&] {
      const Model& model = trial.model;
      Optional<double> basis;
      if (trial.basis != nullptr) {
        basis = Array<double>({model.rank, model.fixed + model.rank}, trial.basis);
      }
      const auto [found, value] =
          table_
              .attr("sweep")(coefficients_of(model), family_params_of(model), basis,
                             precision == Precision::kSingle, trial.row_tolerance)
              .cast<std::pair<Array<double>, double>>();
      require_shape(found, {SumsLayout(model, objective.layout(model)).size()}, "sums");
      std::copy_n(found.data(), found.size(), sums);
      return value;
    });
  }
  void accept() override {
    released->in_python([&] { table_.attr("accept")(); });
  }

  Released* released = nullptr;  // of the run under way

 private:
  py::object table_;
};

class OwnedOptimiser {
 public:
  // `table` is a Block, or an object for PythonEvaluator.
  OwnedOptimiser(const OwnedProblem& problem, const OwnedModel& start, const py::object& table)
      : shares_(problem.view.map.shared_unknowns() > 0), python_(table) {
    problem.require_fit(start.view);
    Evaluator* evaluator = &python_;
    if (py::isinstance<OwnedBlock>(table)) {
      const Block& block = table.cast<const OwnedBlock&>().view;
      require_match(block, start.view);
      evaluator = &block_.emplace(block);
    }
    optimiser_ = std::make_unique<Optimiser>(problem.view, start.view, *evaluator);
  }

  py::tuple run(const Objective& objective, Index max_iter, double tol, bool first_single,
                bool last_single, const Optional<double>& tilt, const py::object& report,
                int threads) {
    require(!(shares_ && objective.diagonal), "shared coefficients need full covariances");
    const auto precision = [](bool single) {
      return single ? Precision::kSingle : Precision::kDouble;
    };
    SolverOptions options{max_iter, tol, precision(first_single), precision(last_single)};
    if (!report.is_none()) {
      options.report = [&](double value) { python_.released->in_python([&] { report(value); }); };
    }
    Optimiser& optimiser = *optimiser_;
    options.tilt = data_or_null(tilt, {optimiser.parameters().values.size()}, "tilt");
    const Summary summary = run_released(threads, [&](Executor& executor, Released& released) {
      python_.released = &released;
      return optimiser.run(objective, options, executor);
    });
    const Model model = optimiser.parameters().model();
    Array<double> sums(optimiser.sums().size());
    double* to = sums.mutable_data();
    Executor executor(threads);
    for_each_panel(executor, sums.size(), 1, [&](Range part) {
      std::copy_n(&optimiser.sums()[part.begin], part.size(), to + part.begin);
    });
    return py::make_tuple(coefficients_of(model), family_params_of(model), sums, summary.path,
                          summary.converged);
  }

 private:
  bool shares_;
  PythonEvaluator python_;
  std::optional<BlockEvaluator> block_;
  std::unique_ptr<Optimiser> optimiser_;
};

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

Array<double> from_matrix(const DenseMatrix& matrix) {
  return Array<double>({matrix.rows(), matrix.cols()}, matrix.data());
}

// Expansion::basis, for the sums of a sweep with full covariances.
Array<double> expansion_basis(const OwnedProblem& problem, const OwnedModel& owned,
                              const Array<double>& sums) {
  const Model& model = owned.view;
  problem.require_fit(model);
  const auto objective = make_bound(false, {});
  require_shape(sums, {SumsLayout(model, objective->layout(model)).size()}, "sums");
  Parameters parameters(model);
  parameters.assign(model);
  Executor executor(1);
  return from_matrix(expand(problem.view.prior, problem.view.map.freedom(model), *objective, model,
                            sums.data(), parameters, executor)
                         .basis);
}

Eigen::Map<const DenseMatrix> as_matrix(const Array<double>& array) {
  require(array.ndim() == 2, "a matrix has two dimensions");
  return {array.data(), array.shape(0), array.shape(1)};
}

// a' b and a b for a tall a, with the same bits on any number of threads, which BLAS does not give.
Array<double> tall_cross(const Array<double>& left, const Array<double>& right, int threads) {
  const auto a = as_matrix(left);
  const auto b = as_matrix(right);
  require(a.rows() == b.rows(), "the matrices differ in rows");
  return from_matrix(run(threads, [&](Executor& executor) {
    return sum_panels(executor, a.rows(), a.cols() + b.cols(), [&](Range rows) {
      return cross(a.middleRows(rows.begin, rows.size()), b.middleRows(rows.begin, rows.size()));
    });
  }));
}

Array<double> tall_times(const Array<double>& left, const Array<double>& right, int threads) {
  const auto a = as_matrix(left);
  const auto b = as_matrix(right);
  require(a.cols() == b.rows(), "the matrices do not conform");
  Array<double> result({a.rows(), b.cols()});
  double* out = result.mutable_data();
  run(threads, [&](Executor& executor) {
    for_each_panel(executor, a.rows(), a.cols() + b.cols(), [&](Range rows) {
      const DenseMatrix part = times(a.middleRows(rows.begin, rows.size()), b);
      std::copy_n(part.data(), part.size(), out + rows.begin * b.cols());
    });
  });
  return result;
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

void bind_optimiser(py::module_& module) {
  py::class_<Objective> objective(module, "Objective", py::module_local());
  bind_sweep<double>(objective);
  bind_sweep<float>(objective);
  module.def("bound", [](bool diagonal, double precision, bool integrated) {
    return make_bound(diagonal, {precision, integrated});
  });
  module.def("cubature", [](const Array<double>& points, const Array<double>& weights) {
    return make_cubature({points.data(), points.data() + points.size()},
                         {weights.data(), weights.data() + weights.size()});
  });
  module.def("closed_form", make_closed_form);

  py::class_<OwnedProblem>(module, "Problem", py::module_local()).def(py::init(&problem));
  py::class_<OwnedOptimiser>(module, "Optimiser", py::module_local())
      .def(py::init<const OwnedProblem&, const OwnedModel&, const py::object&>(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
      .def("run", &OwnedOptimiser::run);
  module.def("expansion_basis", expansion_basis);
  module.def("tall_cross", tall_cross);
  module.def("tall_times", tall_times);
  module.def("sums_layout", sums_layout);
  module.attr("FREE") = ParameterMap::kFree;
  module.attr("FIXED") = ParameterMap::kFixed;
}

}  // namespace expfa::bindings
