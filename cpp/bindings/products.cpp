// a' b and a b for a tall a, with the same bits on any number of threads, which BLAS does not give.
#include "bindings/arrays.hpp"
#include "expfa/sweep/partition.hpp"

namespace expfa::bindings {
namespace {

Eigen::Map<const DenseMatrix> as_matrix(const Array<double>& array) {
  require(array.ndim() == 2, "a matrix has two dimensions");
  return {array.data(), array.shape(0), array.shape(1)};
}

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

}  // namespace

void bind_products(py::module_& module) {
  module.def("tall_cross", tall_cross);
  module.def("tall_times", tall_times);
}

}  // namespace expfa::bindings
