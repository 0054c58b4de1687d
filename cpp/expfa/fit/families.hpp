// A family for each column of a table, and what a fit takes from them: the roles, the start, the
// bounds and the priors of their parameters. Arrays of those are columns x width.
#pragma once

#include "expfa/optimiser/parameter_map.hpp"

namespace expfa {

// How a parameter is estimated in the columns of one family.
enum Estimation : Index { kPerColumn, kShared, kHeld };

struct Families {
  // Column j has specs[places[j]].
  Families(std::span<const FamilySpec> specs, std::span<const Index> places);

  [[nodiscard]] Index size() const { return std::ssize(of_column); }

  // `estimation` has a row for each spec.
  void roles(Panel<const Index> estimation, Index* out) const;

  // Each column at its mean, without factors. `held`, unless it is null, has the estimates that
  // options fix, and NaN for the rest.
  void start(std::span<const ColumnStats> columns, const Index* roles, const double* held,
             Panel<double> intercepts, double* params) const;

  // `null` is the estimate in a model without factors. Tied parameters get the widest of theirs.
  void bounds(std::span<const ColumnStats> columns, const Index* roles, const double* start,
              const double* null, double* lower, double* upper) const;

  // A column without a prior on its loadings has none at all.
  void priors(const Index* roles, const double* loading_precisions, double* means,
              double* precisions) const;

  std::vector<std::unique_ptr<Family>> distinct;
  std::vector<Index> places;
  std::vector<const Family*> of_column;
  Index width = 0;  // the most parameters that any has
};

// From what `describe` fills. `level_counts` may be empty.
std::vector<ColumnStats> column_stats(const double* stats, Index columns,
                                      Panel<const double> level_counts);

// Family::predictor_scale, near each column's intercept.
std::vector<double> predictor_scales(const Model& start);

}  // namespace expfa
