// A point of the search: every column's coefficients, then every column's family parameters.
#pragma once

#include "expfa/numeric/algebra.hpp"
#include "expfa/sweep/model.hpp"

namespace expfa {

// Steps and gradients have the same form.
class Parameters {
 public:
  // Of the sizes of `like`, and not initialised.
  explicit Parameters(const Model& like)
      : values(like.columns() * (like.fixed + like.rank + like.family_params.stride)),
        like_(like) {}

  [[nodiscard]] Index columns() const { return like_.columns(); }
  [[nodiscard]] Index terms() const { return like_.fixed + like_.rank; }
  [[nodiscard]] Index width() const { return like_.family_params.stride; }

  DenseMap coefficients() { return {values.data(), columns(), terms()}; }
  DenseMap family_params() { return {values.data() + columns() * terms(), columns(), width()}; }
  [[nodiscard]] Eigen::Map<const DenseMatrix> coefficients() const {
    return {values.data(), columns(), terms()};
  }
  [[nodiscard]] Eigen::Map<const DenseMatrix> family_params() const {
    return {values.data() + columns() * terms(), columns(), width()};
  }
  [[nodiscard]] auto loadings() const { return coefficients().rightCols(like_.rank); }

  [[nodiscard]] Model model() const {
    Model view = like_;
    view.coefficients = {coefficients().data(), terms()};
    view.family_params = {family_params().data(), width()};
    return view;
  }
  void assign(const Model& from) {
    std::copy_n(from.coefficients.data, columns() * terms(), coefficients().data());
    std::copy_n(from.family_params.data, columns() * width(), family_params().data());
  }

  Vector values;

 private:
  Model like_;
};

}  // namespace expfa
