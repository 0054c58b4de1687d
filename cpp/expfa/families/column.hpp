// One column of a tile, a pack at a time.
#pragma once

#include <limits>

#include "expfa/families/family.hpp"
#include "expfa/numeric/average.hpp"

namespace expfa {

template <class T>
class Column {
 public:
  using P = Pack<T>;

  EXPFA_INLINE Column(const Entries<T>& e, Index j) : e_(e), j_(j) {}

  template <class Visit>
  EXPFA_INLINE void for_each_pack(const Visit& visit) const {
    for (Index i = 0; i < e_.width; i += P::kSize) visit(i);
  }

  [[nodiscard]] EXPFA_INLINE P x(Index i) const { return P::load(e_.x[j_] + i); }
  [[nodiscard]] EXPFA_INLINE P weight(Index i) const { return P::load(e_.weight[j_] + i); }
  [[nodiscard]] EXPFA_INLINE P frequency(Index i) const { return P::load(e_.frequency + i); }
  [[nodiscard]] EXPFA_INLINE P value(Index i) const { return P::load(e_.value[j_] + i); }
  // For logarithms: a missing entry is computed with weight 1, then masked.
  [[nodiscard]] EXPFA_INLINE P observed(Index i) const { return weight(i) > 0.0; }
  [[nodiscard]] EXPFA_INLINE P positive_weight(Index i) const {
    return select(observed(i), weight(i), P(1.0));
  }
  [[nodiscard]] EXPFA_INLINE const double* shape() const { return e_.shape[j_]; }
  [[nodiscard]] EXPFA_INLINE bool wants_statistics() const { return e_.statistics.data != nullptr; }
  [[nodiscard]] EXPFA_INLINE double* statistics() const { return e_.statistics[j_]; }

  [[nodiscard]] EXPFA_INLINE double widest() const {
    if (e_.variance.stride == 0) return 0;
    P widest = 0.0;
    for_each_pack([&](Index i) { widest = max(widest, P::load(e_.variance[j_] + i)); });
    return largest(widest);
  }
  [[nodiscard]] EXPFA_INLINE Predictor<P> predictor(Index i, double widest) const {
    return {P::load(e_.mean[j_] + i), P::load(e_.variance[j_] + i), widest};
  }

  EXPFA_INLINE void store(Index i, const Terms<P>& terms) const {
    terms.value.store(e_.value[j_] + i);
    terms.slope.store(e_.slope[j_] + i);
    terms.curvature.store(e_.curvature[j_] + i);
  }
  EXPFA_INLINE void add_value(Index i, P more) const { (value(i) + more).store(e_.value[j_] + i); }

 private:
  // A copy: stores through vector types may alias anything, and would force reloads.
  const Entries<T> e_;
  Index j_;
};

// Family::constant from constant(x, w) and the mask supports(x).
template <class Supports, class Constant>
void fill_constants(const Entries<double>& e, const Supports& supports, const Constant& constant) {
  using P = Pack<double>;
  for (Index j = 0; j < e.columns; ++j) {
    const Column column(e, j);
    column.for_each_pack([&](Index i) {
      const P x = column.x(i);
      const P value = select(is_finite(x) & supports(x), constant(x, column.positive_weight(i)),
                             P(std::numeric_limits<double>::quiet_NaN()));
      (column.observed(i) & value).store(e.value[j] + i);
    });
  }
}

}  // namespace expfa
