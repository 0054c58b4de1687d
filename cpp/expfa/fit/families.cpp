#include "expfa/fit/families.hpp"

#include "expfa/sweep/describe.hpp"

namespace expfa {

Families::Families(std::span<const FamilySpec> specs, std::span<const Index> places)
    : places(places.begin(), places.end()) {
  for (const FamilySpec& spec : specs) {
    distinct.push_back(make_family(spec));
    width = std::max(width, distinct.back()->parameter_count());
  }
  for (const Index k : places) of_column.push_back(distinct.at(k).get());
}

void Families::roles(Panel<const Index> estimation, Index* out) const {
  std::vector<Index> of_family(distinct.size() * width, ParameterMap::kFixed);
  Index shared = 0;
  for (Index f = 0; f < std::ssize(distinct); ++f) {
    for (Index k = 0; k < distinct[f]->parameter_count(); ++k) {
      if (estimation[f][k] == kPerColumn) of_family[f * width + k] = ParameterMap::kFree;
      if (estimation[f][k] == kShared) of_family[f * width + k] = shared++;
    }
  }
  for (const Index f : places) out = std::copy_n(of_family.data() + f * width, width, out);
}

void Families::start(std::span<const ColumnStats> columns, const Index* roles, const double* held,
                     Panel<double> intercepts, double* params) const {
  std::fill_n(params, size() * width, 0.0);
  for (Index j = 0; j < size(); ++j) {
    *intercepts[j] = of_column[j]->start(columns[j], params + j * width) - columns[j].mean_offset();
  }
  for (const auto& tied : ties({roles, width}, size())) {
    double total = 0;
    for (const Index k : tied) total += params[k];
    for (const Index k : tied) params[k] = total / static_cast<double>(tied.size());
  }
  std::vector<double> given(width);
  for (Index j = 0; held != nullptr && j < size(); ++j) {
    double intercept = 0;
    std::copy_n(held + j * width, width, given.begin());
    of_column[j]->unreport(intercept, given.data());
    for (Index k = 0; k < width; ++k) {
      if (!std::isnan(held[j * width + k])) params[j * width + k] = given[k];
    }
  }
}

void Families::bounds(std::span<const ColumnStats> columns, const Index* roles, const double* start,
                      const double* null, double* lower, double* upper) const {
  for (Index j = 0; j < size(); ++j) {
    for (Index k = 0, at = j * width; k < width; ++k, ++at) {
      const bool moves = k < of_column[j]->parameter_count() && roles[at] != ParameterMap::kFixed;
      const Bounds own =
          moves ? of_column[j]->bounds(columns[j], k, start[at], null[at]) : Bounds{};
      lower[at] = own.lower;
      upper[at] = own.upper;
    }
  }
  for (const auto& tied : ties({roles, width}, size())) {
    Bounds widest{kInfinity, -kInfinity};
    for (const Index k : tied) {
      widest = {std::min(widest.lower, lower[k]), std::max(widest.upper, upper[k])};
    }
    for (const Index k : tied) {
      lower[k] = widest.lower;
      upper[k] = widest.upper;
    }
  }
}

void Families::priors(const Index* roles, const double* loading_precisions, double* means,
                      double* precisions) const {
  for (Index j = 0; j < size(); ++j) {
    for (Index k = 0, at = j * width; k < width; ++k, ++at) {
      const bool has_one = roles[at] == ParameterMap::kFree && loading_precisions[j] > 0;
      const ParameterPrior own = has_one ? of_column[j]->prior(k) : ParameterPrior{};
      means[at] = own.mean;
      precisions[at] = own.precision;
    }
  }
}

std::vector<ColumnStats> column_stats(const double* stats, Index columns,
                                      Panel<const double> level_counts) {
  const Panel<const double> of{stats, columns};
  std::vector<ColumnStats> result(columns);
  for (Index j = 0; j < columns; ++j) {
    result[j] = {of[kCount][j],
                 of[kWeight][j],
                 of[kWeightedSum][j],
                 of[kWeightedOffset][j],
                 of[kFractions][j],
                 of[kNonzeros][j],
                 of[kMinimum][j],
                 of[kMaximum][j],
                 {level_counts[j], static_cast<std::size_t>(level_counts.stride)}};
  }
  return result;
}

std::vector<double> predictor_scales(const Model& start) {
  std::vector<double> scales(start.columns());
  for (Index j = 0; j < start.columns(); ++j) {
    scales[j] = start.families[j]->predictor_scale(start.coefficients[j][0]);
  }
  return scales;
}

}  // namespace expfa
