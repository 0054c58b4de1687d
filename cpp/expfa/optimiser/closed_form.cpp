// Rows whose kernels are all quadratic share one posterior covariance, so that an entry costs
// O(q) and not O(q^2).
#include "expfa/families/probe.hpp"
#include "expfa/numeric/algebra.hpp"
#include "expfa/optimiser/objective.hpp"

namespace expfa {
namespace {

// A column's value and statistics depend on its entries through their mean square residual alone,
// so one entry with that residual stands for them all. Returns its curvature.
double summarise_column(const Model& model, Index j, double rows, double mean_square,
                        Probe<double>& probe, double* statistics) {
  probe.x[0] = std::sqrt(mean_square);
  probe.weight[0] = 1;
  probe.frequency[0] = rows;
  probe.terms(*model.families[j], model.family_params[j], statistics);
  return probe.curvature[0];
}

// Reads the block's values, its terms (1, covariates) and its frequencies.
struct QuadraticRows {
  DenseMatrix x, terms;
  Vector frequencies;

  QuadraticRows(const Block& block, const Model& model)
      : x(block.rows, block.columns),
        terms(block.rows, model.fixed + model.rank),
        frequencies(block.rows) {
    read_rows(block, {0, block.rows}, {x.data(), block.columns});
    for (Index i = 0; i < block.rows; ++i) {
      frequencies[i] = block.frequency(block.row_at(i));
      terms(i, 0) = 1;
      std::copy_n(block.covariates[block.row_at(i)], model.fixed - 1, &terms(i, 0) + 1);
    }
  }
};

class ClosedForm final : public ObjectiveOf<ClosedForm> {
 public:
  template <class T>
  [[nodiscard]] double sweep_in(const Sweep<T>& s) const {
    std::fill_n(s.states, s.block.rows * layout(s.trial.model).state(), T{0});  // none is needed
    return evaluate(s.block, s.trial.model, s.sums);
  }

 private:
  [[nodiscard]] double evaluate(const Block& block, const Model& model, double* sums) const {
    const SumsLayout at(model, layout(model));
    const Index p = at.columns;
    const Index q = model.rank;
    const Eigen::Map<const DenseMatrix> coefficients(model.coefficients.data, p, at.terms);
    QuadraticRows rows(block, model);
    const double n = rows.frequencies.sum();
    Probe<double> probe(1);
    Vector precisions(p);
    for (Index j = 0; j < p; ++j) precisions[j] = summarise_column(model, j, n, 0, probe, nullptr);

    const DenseMatrix weighted = precisions.matrix().asDiagonal() * coefficients.rightCols(q);
    const DenseMatrix projected = cross(coefficients, weighted);
    const Spectrum precision(projected.bottomRows(q) + DenseMatrix::Identity(q, q));
    const DenseMatrix covariance = precision.with(precision.values.inverse());
    rows.terms.rightCols(q) =
        times(times(rows.x, weighted) -
                  times(rows.terms.leftCols(model.fixed), projected.topRows(model.fixed)),
              covariance);
    DenseMatrix& residuals = rows.x;
    residuals -= times(rows.terms, coefficients.transpose());

    const DenseMatrix counted = rows.frequencies.matrix().asDiagonal() * rows.terms;
    const DenseMatrix spread = n * times(covariance, coefficients.rightCols(q).transpose());
    DenseMatrix moments = cross(counted, rows.terms);
    DenseMatrix gradient = cross(counted, residuals);
    moments.bottomRightCorner(q, q) += n * covariance;
    gradient.bottomRows(q) -= spread;
    Vector squares = spread.cwiseProduct(coefficients.rightCols(q).transpose()).colwise().sum();
    for (Index i = 0; i < block.rows; ++i) {
      squares += rows.frequencies[i] * residuals.row(i).transpose().array().square();
    }

    DenseMap vectors(sums, at.vectors, p);
    DenseMap(sums + at.moments(), at.terms, at.terms) = moments.triangularView<Eigen::Lower>();
    vectors.middleRows(at.gradient, at.terms) = gradient * precisions.matrix().asDiagonal();
    for (Index a = 0; a < at.terms; ++a) {
      for (Index b = 0; b <= a; ++b) {
        vectors.row(at.curvature + packed(a, b)) = moments(a, b) * precisions;
      }
    }
    double total = 0;
    Vector statistics(at.vectors - at.statistics);
    for (Index j = 0; j < p; ++j) {
      statistics = 0;
      summarise_column(model, j, n, squares[j] / n, probe, statistics.data());
      vectors.col(j).tail(statistics.size()) = statistics;
      total += sums[j] = n * probe.value[0];
    }
    const double entropy = n * (static_cast<double>(q) - precision.values.log().sum());
    return total - (moments.bottomRightCorner(q, q).trace() - entropy) / 2;
  }
};

}  // namespace

std::unique_ptr<Objective> make_closed_form() { return std::make_unique<ClosedForm>(); }

}  // namespace expfa
