// The sums over rows that a sweep returns.
#pragma once

#include "expfa/sweep/model.hpp"

namespace expfa {

// One flat array, which adds over blocks of rows. It holds vectors with a value for each column
// (the objective, the gradient's terms, Layout::column_curvature, the family's statistics), and
// then the terms x terms matrix sum_i E u u', of which the lower triangle is filled.
struct SumsLayout {
  Index columns, gradient, curvature, statistics, vectors, terms;

  SumsLayout(const Model& model, const Layout& layout)
      : columns(model.columns()),
        gradient(1),
        curvature(gradient + layout.terms()),
        statistics(curvature + layout.column_curvature()),
        vectors(statistics + model.statistics_size()),
        terms(layout.terms()) {}

  [[nodiscard]] Index of(Index vector, Index column) const { return vector * columns + column; }
  [[nodiscard]] Index moments() const { return vectors * columns; }
  [[nodiscard]] Index size() const { return moments() + terms * terms; }
};

}  // namespace expfa
