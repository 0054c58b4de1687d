// One column of a tile, a pack at a time.
#pragma once

#include <limits>

#include "expfa/families/family.hpp"
#include "expfa/numeric/average.hpp"
#include "expfa/numeric/lanes.hpp"

namespace expfa {

template <class T>
class Column {
 public:
  using P = Pack<T>;

  // The pointers are copied: a vector store may alias anything, and would force them to be
  // reloaded.
  EXPFA_INLINE Column(const TileEntries<T>& e, Index j)
      : width_(e.width),
        averaged_(e.variance.stride != 0),
        x_(e.x[j]),
        weight_(e.weight[j]),
        mean_(e.mean[j]),
        variance_(e.variance[j]),
        frequency_(e.frequency),
        value_(e.value[j]),
        slope_(e.slope[j]),
        curvature_(e.curvature[j]),
        params_(e.params[j]),
        statistics_(e.statistics[j]) {}

  template <class Visit>
  EXPFA_INLINE void for_each_pack(const Visit& visit) const {
    for (Index i = 0; i < width_; i += P::kSize) visit(i);
  }

  [[nodiscard]] EXPFA_INLINE Index width() const { return width_; }
  [[nodiscard]] EXPFA_INLINE P x(Index i) const { return P::load(x_ + i); }
  [[nodiscard]] EXPFA_INLINE P weight(Index i) const { return P::load(weight_ + i); }
  [[nodiscard]] EXPFA_INLINE P frequency(Index i) const { return P::load(frequency_ + i); }
  [[nodiscard]] EXPFA_INLINE P value(Index i) const { return P::load(value_ + i); }
  // For logarithms: a missing entry is computed with weight 1, then masked.
  [[nodiscard]] EXPFA_INLINE P observed(Index i) const { return weight(i) > 0.0; }
  [[nodiscard]] EXPFA_INLINE P positive_weight(Index i) const {
    return select(observed(i), weight(i), P(1.0));
  }
  [[nodiscard]] EXPFA_INLINE const double* params() const { return params_; }
  [[nodiscard]] EXPFA_INLINE bool wants_statistics() const { return statistics_ != nullptr; }
  [[nodiscard]] EXPFA_INLINE double* statistics() const { return statistics_; }

  [[nodiscard]] EXPFA_INLINE double widest() const {
    if (!averaged_) return 0;
    P widest = 0.0;
    for (Index i = 0; i < width_; i += P::kSize) widest = max(widest, P::load(variance_ + i));
    return largest(widest);
  }
  [[nodiscard]] EXPFA_INLINE double heaviest() const {
    P heaviest = 0.0;
    for (Index i = 0; i < width_; i += P::kSize) heaviest = max(heaviest, weight(i));
    return largest(heaviest);
  }
  [[nodiscard]] EXPFA_INLINE Predictor<P> predictor(Index i, double widest) const {
    return {P::load(mean_ + i), P::load(variance_ + i), widest};
  }
  // For nodes that only the lanes of `wanted` need.
  [[nodiscard]] EXPFA_INLINE Predictor<P> predictor_of(Index i, P wanted) const {
    return predictor(i, averaged_ ? largest(wanted & P::load(variance_ + i)) : 0);
  }
  [[nodiscard]] EXPFA_INLINE Terms<P> terms(Index i) const {
    return {value(i), P::load(slope_ + i), P::load(curvature_ + i)};
  }

  EXPFA_INLINE void store(Index i, const Terms<P>& terms) const {
    terms.value.store(value_ + i);
    terms.slope.store(slope_ + i);
    terms.curvature.store(curvature_ + i);
  }
  void store_moments(Index i, P mean, P variance, P mean_slope) const {
    store(i, {mean, variance, mean_slope});
  }
  EXPFA_INLINE void set_value(Index i, P value) const { value.store(value_ + i); }
  EXPFA_INLINE void add_value(Index i, P more) const { set_value(i, value(i) + more); }

 private:
  Index width_;
  bool averaged_;
  const T *x_, *weight_, *mean_, *variance_, *frequency_;
  T *value_, *slope_, *curvature_;
  const double* params_;
  double* statistics_;
};

// Calls visit(column, i, eta) for each pack of entries, whose predictors are known.
template <class Visit>
void for_each_point(const TileEntries<double>& e, const Visit& visit) {
  for (Index j = 0; j < e.columns; ++j) {
    const Column column(e, j);
    column.for_each_pack([&](Index i) { visit(column, i, column.predictor(i, 0)); });
  }
}

// The same entries for a family that another is built on, with weights weigh(column, i). These are
// kept in `weights`.
template <class T, class Weigh>
TileEntries<T> reweighted(TileEntries<T> e, Buffer<T>& weights, const Weigh& weigh) {
  weights.resize(e.columns * e.width);
  for (Index j = 0; j < e.columns; ++j) {
    const Column column(e, j);
    column.for_each_pack([&](Index i) { weigh(column, i).store(&weights[j * e.width + i]); });
  }
  e.weight = {weights.data(), e.width};
  return e;
}

// Family::constant from constant(x, w) and the mask supports(x).
template <class Supports, class Constant>
void fill_constants(const TileEntries<double>& e, const Supports& supports,
                    const Constant& constant) {
  using P = Pack<double>;
  for (Index j = 0; j < e.columns; ++j) {
    const Column column(e, j);
    column.for_each_pack([&](Index i) {
      const P x = column.x(i);
      const P value = select(is_finite(x) & supports(x), constant(x, column.positive_weight(i)),
                             P(std::numeric_limits<double>::quiet_NaN()));
      column.set_value(i, column.observed(i) & value);
    });
  }
}

}  // namespace expfa
