#include "expfa/fitted/information.hpp"

#include <numbers>

#include "expfa/fitted/derivatives.hpp"
#include "expfa/fitted/row_nodes.hpp"
#include "expfa/numeric/gram.hpp"
#include "expfa/sweep/partition.hpp"

namespace expfa {
namespace {

constexpr Index kRows = kTileRows<double>;

// Adds to a column's slots x slots matrix, for entries with terms u(a) and the given weights:
// in_predictor u u' between its coefficients, and those parts that cross to the parameters.
template <class Terms>
void add_coefficient_parts(const Terms& u, Index terms, const double* weights,
                           const double* in_predictor, const DenseMatrix& above,
                           const DenseMatrix& below, DenseMap out) {
  const Index width = above.cols();
  for (Index a = 0; a < terms; ++a) {
    for (Index b = 0; b <= a; ++b) {
      const double total = sum_of_products(width, weights, in_predictor, u(a), u(b));
      out(a, b) += total;
      if (b < a) out(b, a) += total;
    }
    for (Index k = 0; k < above.rows(); ++k) {
      out(a, terms + k) += sum_of_products(width, weights, u(a), &above(k, 0));
      out(terms + k, a) += sum_of_products(width, weights, u(a), &below(k, 0));
    }
  }
}

class FullTask {
 public:
  FullTask(const Pass<double>& pass, const Posteriors& posteriors, const FullInformation& at,
           double* sums)
      : pass_(pass),
        at_(at),
        terms_(pass.layout.terms()),
        params_(at_.slots - terms_),
        sums_(sums),
        strip_(pass.block),
        nodes_(pass, posteriors),
        local_(posteriors.nodes(), params_),
        y_(DenseMatrix::Zero(at_.order, nodes_.width())),
        data_(3 * at_.columns, kRows),
        covariance_(at_.order, sums + at_.covariance()),
        scatter_(at_.sandwich ? at_.order : 0, sums + at_.scatter()) {}

  void run(Range positions) {
    positions.for_each_piece(kRows, [&](Range rows) {
      read(rows);
      for (Index i = 0; i < rows.size(); ++i) {
        pass_.executor.checkpoint();
        const double frequency = pass_.block.frequency(pass_.block.row_at(rows.begin + i));
        nodes_.place(rows.begin + i);
        for (Index l = 0; l < nodes_.width(); ++l) {
          local_.probe.frequency[l] = frequency * nodes_.weights()[l];
        }
        next_score_ = 0;
        next_equation_ = at_.scores;
        for (Index j = 0; j < at_.columns; ++j) add_entry(i, j);
        add_moments(frequency);
      }
    });
    covariance_.flush();
    scatter_.flush();
  }

 private:
  using PerNode = Eigen::Map<const Eigen::RowVectorXd>;
  [[nodiscard]] PerNode over_nodes(const double* values) const { return {values, nodes_.width()}; }

  void read(Range rows) {
    pass_.columns().for_each_piece(kStripColumns, [&](Range part) {
      strip_.read(pass_.block.tile<double>(rows), part);
      for (Index j = part.begin; j < part.end; ++j) {
        std::copy_n(strip_.values(j).data, rows.size(), &data_(3 * j, 0));
        std::copy_n(strip_.weights(j).data, rows.size(), &data_(3 * j + 1, 0));
        std::copy_n(strip_.offsets(j).data, rows.size(), &data_(3 * j + 2, 0));
      }
    });
  }

  void add_entry(Index i, Index j) {
    Probe<double>& probe = local_.probe;
    std::ranges::fill(probe.x, data_(3 * j, i));
    std::ranges::fill(probe.weight, data_(3 * j + 1, i));
    nodes_.predict(j, data_(3 * j + 2, i), probe.mean.data());
    local_.evaluate(*pass_.model.families[j], pass_.model.family_params[j]);

    DenseMap stiffness(sums_ + j * at_.slots * at_.slots, at_.slots, at_.slots);
    add_coefficient_parts([&](Index a) { return nodes_.term(a); }, terms_, probe.frequency.data(),
                          probe.curvature.data(), local_.slope_drop, local_.equation_drop,
                          stiffness);
    stiffness.bottomRightCorner(params_, params_) += local_.stiffness;
    const bool* chosen = at_.chosen + j * at_.slots;
    for (Index a = 0; a < terms_; ++a) {
      if (!chosen[a]) continue;
      y_.row(next_score_++) =
          over_nodes(probe.slope.data()).cwiseProduct(over_nodes(nodes_.term(a)));
    }
    for (Index k = 0; k < params_; ++k) {
      if (!chosen[terms_ + k]) continue;
      y_.row(next_score_++) = local_.score.row(k);
      if (!pass_.model.families[j]->has_density())
        y_.row(next_equation_++) = local_.equation.row(k);
    }
  }

  void add_moments(double frequency) {
    Index k = at_.scores + at_.equations;
    for (Index a = pass_.layout.fixed; a < terms_; ++a) {
      for (Index b = 0; b < terms_; ++b) {
        y_.row(k++) = over_nodes(nodes_.term(a)).cwiseProduct(over_nodes(nodes_.term(b)));
      }
    }
    double* scaled_means = at_.sandwich ? scatter_.next(1).data : nullptr;
    const Eigen::RowVectorXd roots = over_nodes(local_.probe.frequency.data()).cwiseSqrt();
    for (k = 0; k < at_.order; ++k) {
      const double mean = sum_of_products(nodes_.width(), &y_(k, 0), nodes_.weights());
      y_.row(k) = (y_.row(k).array() - mean) * roots.array();
      sums_[at_.means() + k] += frequency * mean;
      if (at_.sandwich) scaled_means[k] = std::sqrt(frequency) * mean;
    }
    for (Index l = 0; l < nodes_.width(); l += Lane::kSize) {
      const Panel<double> to = covariance_.next(Lane::kSize);
      for (k = 0; k < at_.order; k += Lane::kSize) {
        transpose_square([&](Index r) { return Lane::load(&y_(k + r, l)); }, to.data + k,
                         to.stride);
      }
    }
  }

  const Pass<double>& pass_;
  const FullInformation& at_;
  Index next_score_ = 0, next_equation_ = 0;
  Index terms_, params_;
  double* sums_;
  Strip<double> strip_;
  RowNodes nodes_;
  Derivatives local_;
  DenseMatrix y_;     // one column a node
  DenseMatrix data_;  // each column's values, weights and offsets in a tile of rows
  GramSum covariance_, scatter_;
};

// The three-point Gauss-Hermite rule, which has the four moments that Louis's formula needs.
constexpr Index kPoints = 3;
constexpr std::array kAbscissae{0.0, -std::numbers::sqrt3, std::numbers::sqrt3};
constexpr std::array kMasses{2.0 / 3, 1.0 / 6, 1.0 / 6};

class ColumnTask {
  using PerRow = Eigen::Array<double, 1, kRows>;

 public:
  ColumnTask(const Pass<double>& pass, const double* states, double* sums)
      : pass_(pass),
        states_(states),
        terms_(pass.layout.terms()),
        params_(pass.model.family_params.stride),
        slots_(terms_ + params_),
        sums_(sums),
        evaluator_(pass),
        batch_(pass.layout),
        local_(kPoints * kRows, params_),
        above_(params_, kRows),
        below_(above_),
        means_(above_) {}

  void run(Range positions, Range columns) {
    positions.for_each_piece(kRows, [&](Range rows) {
      std::ranges::fill(batch_.frequency, 0.0);
      batch_.place(pass_.block, pass_.block.tile<double>(rows));
      batch_.read_states(
          [&](Index i) { return states_ + (rows.begin + i) * pass_.layout.state(); });
      evaluator_.for_each_tile(batch_.rows, columns, [&](Range tile) {
        evaluator_.predict(batch_, tile);
        for (Index j = tile.begin; j < tile.end; ++j) {
          place_points(j, j - tile.begin);
          add_column(j);
        }
      });
    });
  }

 private:
  static Eigen::Map<const PerRow> at(const double* values, Index point = 0) {
    return Eigen::Map<const PerRow>(values + point * kRows);
  }

  // The entry's own likelihood replaces its quadratic part in the Laplace approximation.
  void place_points(Index j, Index in_tile) {
    Probe<double>& probe = local_.probe;
    PerRow sd;
    for (Index i = 0; i < kRows; ++i) {
      const Index from = std::min(i, batch_.rows.count - 1);
      sd[i] = std::sqrt(std::max(evaluator_.variance()[in_tile][from], 0.0));
      for (Index l = 0; l < kPoints; ++l) {
        probe.x[l * kRows + i] = evaluator_.strip().values(j).data[from];
        probe.weight[l * kRows + i] = evaluator_.strip().weights(j).data[from];
        probe.mean[l * kRows + i] = evaluator_.mean()[in_tile][from] + kAbscissae[l] * sd[i];
      }
    }
    probe.terms(*pass_.model.families[j], pass_.model.family_params[j]);
    for (Index l = 0; l < kPoints; ++l) {
      const PerRow move = kAbscissae[l] * sd;
      chances_.row(l) = at(probe.value.data(), l) -
                        move * (at(probe.slope.data()) - at(probe.curvature.data()) * move / 2);
    }
    const PerRow peak = chances_.colwise().maxCoeff();
    for (Index l = 0; l < kPoints; ++l)
      chances_.row(l) = kMasses[l] * (chances_.row(l) - peak).exp();
    chances_.rowwise() /= PerRow(chances_.colwise().sum());
    for (Index l = 0; l < kPoints; ++l) {
      Eigen::Map<PerRow>(&probe.frequency[l * kRows]) =
          chances_.row(l) * at(batch_.frequency.data());
    }
  }

  [[nodiscard]] PerRow mean(const double* values) const {
    PerRow total = PerRow::Zero();
    for (Index l = 0; l < kPoints; ++l) total += chances_.row(l) * at(values, l);
    return total;
  }
  [[nodiscard]] PerRow covariance(const double* first, const double* second) const {
    const PerRow centre = mean(first);
    PerRow total = PerRow::Zero();
    for (Index l = 0; l < kPoints; ++l) {
      total += chances_.row(l) * (at(first, l) - centre) * at(second, l);
    }
    return total;
  }

  void add_column(Index j) {
    const Family& family = *pass_.model.families[j];
    if (params_ > 0) local_.evaluate(family, pass_.model.family_params[j]);
    const double* slope = local_.probe.slope.data();
    const double* frequency = batch_.frequency.data();
    const auto u = [&](Index a) { return batch_.term(a); };
    double* out = sums_ + j * (2 * slots_ + 1) * slots_;
    DenseMap information(out, slots_, slots_);
    DenseMap scatter(out + slots_ * slots_, slots_, slots_);
    double* gradient = out + 2 * slots_ * slots_;

    for (Index k = 0; k < params_; ++k) {
      const double* equation = &local_.equation(k, 0);
      above_.row(k) = mean(&local_.slope_drop(k, 0)) - covariance(slope, &local_.score(k, 0));
      below_.row(k) = mean(&local_.equation_drop(k, 0)) - covariance(equation, slope);
      means_.row(k) = mean(equation);
      gradient[terms_ + k] += sum_of_products(kRows, frequency, &means_(k, 0));
      for (Index m = 0; m < params_; ++m) {
        information(terms_ + k, terms_ + m) +=
            local_.stiffness(k, m) -
            (at(frequency) * covariance(equation, &local_.score(m, 0))).sum();
      }
    }
    const PerRow curvature = mean(local_.probe.curvature.data()) - covariance(slope, slope);
    add_coefficient_parts(u, terms_, frequency, curvature.data(), above_, below_, information);
    const PerRow mean_slope = mean(slope);
    for (Index a = 0; a < terms_; ++a) {
      gradient[a] += sum_of_products(kRows, frequency, mean_slope.data(), u(a));
    }

    if (family.has_density()) return;
    const PerRow square = mean_slope.square();
    above_ = means_.array().rowwise() * mean_slope;
    add_coefficient_parts(u, terms_, frequency, square.data(), above_, above_, scatter);
    scatter(terms_, terms_) += sum_of_products(kRows, frequency, means_.data(), means_.data());
  }

  const Pass<double>& pass_;
  const double* states_;
  Index terms_, params_, slots_;
  double* sums_;
  TileEvaluator<double> evaluator_;
  RowBatch<double> batch_;
  Derivatives local_;
  Eigen::Array<double, kPoints, kRows, Eigen::RowMajor> chances_;
  DenseMatrix above_, below_, means_;
};

}  // namespace

FullInformation::FullInformation(const Model& model, const bool* chosen_slots)
    : columns(model.columns()),
      slots(model.fixed + model.rank + model.family_params.stride),
      chosen(chosen_slots),
      sandwich(!std::ranges::all_of(model.families, &Family::has_density)) {
  const Index terms = model.fixed + model.rank;
  for (Index j = 0; j < columns; ++j) {
    const bool* own = chosen + j * slots;
    scores += std::count(own, own + slots, true);
    if (!model.families[j]->has_density()) equations += std::count(own + terms, own + slots, true);
  }
  order = gram_stride(std::max<Index>(scores + equations + model.rank * terms, 1));
}

void full_information(const Pass<double>& pass, const Posteriors& posteriors,
                      const FullInformation& at, double* sums) {
  const double flops = static_cast<double>(pass.block.rows * posteriors.nodes()) *
                       static_cast<double>(at.order * (at.order + 200));
  OrderedSum total(pass.block.rows, 8, sums, at.size());
  total.run(pass.executor, 1, flops, [&](Range rows, Index /*part*/, double* partial) {
    FullTask(pass, posteriors, at, partial).run(rows);
  });
}

void column_information(const Pass<double>& pass, const double* states, double* sums) {
  const Index slots = pass.layout.terms() + pass.model.family_params.stride;
  const Index strips = ceil_div(pass.block.columns, kStripColumns);
  OrderedSum total(pass.block.rows, ceil_div(8, strips), sums,
                   pass.block.columns * (2 * slots + 1) * slots);
  total.run(pass.executor, strips, 10 * pass.flops(), [&](Range rows, Index part, double* partial) {
    ColumnTask(pass, states, partial).run(rows, pass.columns().piece(part, kStripColumns));
  });
}

}  // namespace expfa
