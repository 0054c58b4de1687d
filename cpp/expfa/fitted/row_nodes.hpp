// A row's posterior as weighted points, with the points along the lanes.
#pragma once

#include "expfa/fitted/posteriors.hpp"

namespace expfa {

class RowNodes {
 public:
  RowNodes(const Pass<double>& pass, const Posteriors& posteriors)
      : pass_(pass),
        posteriors_(posteriors),
        width_(round_up(posteriors.nodes(), Lane::kSize)),
        terms_(pass.layout.terms() * width_),
        weights_(width_),
        factor_(triangle(pass.layout.rank)) {}

  void place(Index position) {
    const Layout& layout = pass_.layout;
    const double* state = posteriors_.states + position * layout.state();
    const double* known = pass_.block.covariates[pass_.block.row_at(position)];
    std::copy_n(posteriors_.weights[position], posteriors_.nodes(), weights_.begin());
    for (Index a = 0; a < layout.terms(); ++a) {
      const double centre = a >= layout.fixed ? state[a - layout.fixed] : a > 0 ? known[a - 1] : 1;
      std::fill_n(&terms_[a * width_], width_, centre);
    }
    std::copy_n(state + layout.rank, factor_.size(), factor_.begin());
    cholesky(factor_.data(), layout.rank, 1e-30);
    for (Index a = 0; a < layout.rank; ++a) {
      double* z = &terms_[(layout.fixed + a) * width_];
      for (Index b = 0; b <= a; ++b) {
        const double entry = largest(factor_[packed(a, b)]);
        // A node that weighs nothing stays at the mode, where nothing overflows.
        for (Index l = 0; l < posteriors_.nodes(); ++l) {
          z[l] += weights_[l] > 0 ? entry * posteriors_.points[l][b] : 0;
        }
      }
    }
  }

  // Column j's predictor at each node.
  void predict(Index j, double offset, double* out) const {
    std::fill_n(out, width_, offset);
    multiply_add<double>(1, width_, pass_.layout.terms(), {pass_.features(j), 0, 1},
                         {terms_.data(), width_}, {out, 0});
  }

  [[nodiscard]] Index width() const { return width_; }
  [[nodiscard]] const double* term(Index a) const { return &terms_[a * width_]; }
  [[nodiscard]] const double* weights() const { return weights_.data(); }  // 0 in spare lanes

 private:
  const Pass<double>& pass_;
  const Posteriors& posteriors_;
  Index width_;
  Buffer<double> terms_, weights_;
  Buffer<Lane> factor_;
};

// The sum of the products of some vectors' first `width` values, a whole number of lanes.
template <class... Vectors>
double sum_of_products(Index width, const Vectors*... vectors) {
  Lane total = 0.0;
  for (Index i = 0; i < width; i += Lane::kSize) total += (Lane::load(vectors + i) * ...);
  return sum(total);
}

}  // namespace expfa
