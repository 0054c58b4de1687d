// The parameters as a sweep sees them, and the sizes that follow from them.
#pragma once

#include <span>

#include "expfa/data/tile.hpp"
#include "expfa/families/family.hpp"
#include "expfa/numeric/lanes.hpp"

namespace expfa {

// eta_ij = offset_ij + coefficients[j] . u_i, where u_i = (1, covariates, z_i). A view.
struct Model {
  std::span<const Family* const> families;  // one for each column
  Panel<const double> coefficients;
  Panel<const double> family_params;
  Index fixed = 1;  // the intercept and the covariates
  Index rank = 0;

  [[nodiscard]] Index columns() const { return std::ssize(families); }
  // Calls visit(family, its columns) for each run of one family.
  template <class Visit>
  void for_each_family(Range columns, const Visit& visit) const {
    for (Index begin = columns.begin, end = begin; begin < columns.end; begin = end) {
      while (end < columns.end && families[end] == families[begin]) ++end;
      visit(*families[begin], Range{begin, end});
    }
  }
  [[nodiscard]] Index statistics_size() const {
    Index most = 0;
    const Family* previous = nullptr;
    for (const Family* family : families) {
      if (family != previous) most = std::max(most, family->statistics_size());
      previous = family;
    }
    return most;
  }
};

// How a row's posterior N(m, S) enters a sweep. A row's state is m, then S packed or its diagonal.
struct Posterior {
  bool diagonal = false;
  bool averaged = true;  // whether entries average over it, or are taken at m
};

struct Layout {
  Index fixed, rank;
  Posterior posterior;

  Layout(const Model& model, Posterior form)
      : fixed(model.fixed), rank(model.rank), posterior(form) {}

  [[nodiscard]] Index terms() const { return fixed + rank; }
  [[nodiscard]] Index spread() const { return posterior.diagonal ? rank : triangle(rank); }
  [[nodiscard]] Index state() const { return rank + spread(); }
  [[nodiscard]] Index variance_at(Index a) const { return posterior.diagonal ? a : packed(a, a); }
  // What a row sums with weights C: v v' packed, or else v^2, v and 1.
  [[nodiscard]] Index row_curvature() const {
    return posterior.diagonal ? 2 * rank + 1 : triangle(rank);
  }
  // What a column sums with weights C: E u u' packed, or else u, u^2 and S.
  [[nodiscard]] Index column_curvature() const {
    return posterior.diagonal ? 2 * terms() + rank : triangle(terms());
  }
  // A rough cost of one entry in one pass.
  [[nodiscard]] double flops() const { return static_cast<double>(4 * (terms() + spread()) + 60); }
};

}  // namespace expfa
