// A point of the search: every column's coefficients, every column's family parameters, and then
// each group's distribution of the factors, unless that is standard.
#pragma once

#include "expfa/numeric/algebra.hpp"
#include "expfa/sweep/model.hpp"

namespace expfa {

// Steps and gradients have the same form.
class Parameters {
 public:
  // Of the sizes of `like`, and not initialised.
  explicit Parameters(const Model& like, Index groups = 0)
      : values(like.columns() * (like.fixed + like.rank + like.family_params.stride) +
               groups * like.rank * (like.fixed + like.rank)),
        like_(like),
        groups_(groups) {}

  [[nodiscard]] Index columns() const { return like_.columns(); }
  [[nodiscard]] Index terms() const { return like_.fixed + like_.rank; }
  [[nodiscard]] Index width() const { return like_.family_params.stride; }
  [[nodiscard]] Index groups() const { return groups_; }
  [[nodiscard]] Index group_columns() const { return columns() / std::max<Index>(groups_, 1); }
  // How many of the last values are the factors'.
  [[nodiscard]] Index factor_values() const { return groups_ * like_.rank * terms(); }

  DenseMap coefficients() { return {values.data(), columns(), terms()}; }
  DenseMap family_params() { return {values.data() + columns() * terms(), columns(), width()}; }
  [[nodiscard]] Eigen::Map<const DenseMatrix> coefficients() const {
    return {values.data(), columns(), terms()};
  }
  [[nodiscard]] Eigen::Map<const DenseMatrix> family_params() const {
    return {values.data() + columns() * terms(), columns(), width()};
  }
  [[nodiscard]] auto loadings() const { return coefficients().rightCols(like_.rank); }
  // (M, Phi), as in FactorMap.
  DenseMap factors(Index group) { return {&values[factors_at(group)], like_.rank, terms()}; }
  [[nodiscard]] Eigen::Map<const DenseMatrix> factors(Index group) const {
    return {&values[factors_at(group)], like_.rank, terms()};
  }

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
  [[nodiscard]] Index factors_at(Index group) const {
    return columns() * (terms() + width()) + group * like_.rank * terms();
  }

  Model like_;
  Index groups_;
};

}  // namespace expfa
