// Several packs that take each operation in turn, as far as exp needs.
//
// exp is a long chain of operations that wait on each other, and the processor looks only a few
// chains ahead. Written abreast, more of them are under way at once.
#pragma once

#include "expfa/numeric/pack.hpp"

namespace expfa {

template <class P>
struct Abreast {
  static constexpr Index kPacks = 4;
  static constexpr Index kSize = kPacks * P::kSize;
  static constexpr bool kDouble = P::kDouble;
  static constexpr double kExpSteps = P::kExpSteps, kExpRounder = P::kExpRounder;

  P packs[kPacks];

  Abreast() = default;
  EXPFA_INLINE Abreast(double value) : Abreast(P(value)) {}
  EXPFA_INLINE explicit Abreast(P pack) : packs{pack, pack, pack, pack} {}

  template <class Make>
  static EXPFA_INLINE Abreast of(const Make& make) {
    Abreast result;
#pragma GCC unroll 4
    for (Index k = 0; k < kPacks; ++k) result.packs[k] = make(k);
    return result;
  }

  static EXPFA_INLINE Abreast load(const typename P::Scalar* from) {
    return of([&](Index k) EXPFA_INLINE_LAMBDA { return P::load(from + k * P::kSize); });
  }
  EXPFA_INLINE void store(typename P::Scalar* to) const {
#pragma GCC unroll 4
    for (Index k = 0; k < kPacks; ++k) packs[k].store(to + k * P::kSize);
  }

  using In = const Abreast&;
  friend EXPFA_INLINE Abreast operator-(In a, In b) {
    return of([&](Index k) EXPFA_INLINE_LAMBDA { return a.packs[k] - b.packs[k]; });
  }
  friend EXPFA_INLINE Abreast operator*(In a, In b) {
    return of([&](Index k) EXPFA_INLINE_LAMBDA { return a.packs[k] * b.packs[k]; });
  }
  friend EXPFA_INLINE Abreast fma(In a, In b, In c) {
    return of([&](Index k) EXPFA_INLINE_LAMBDA { return fma(a.packs[k], b.packs[k], c.packs[k]); });
  }
  friend EXPFA_INLINE Abreast min(In a, In b) {
    return of([&](Index k) EXPFA_INLINE_LAMBDA { return min(a.packs[k], b.packs[k]); });
  }
  friend EXPFA_INLINE Abreast max(In a, In b) {
    return of([&](Index k) EXPFA_INLINE_LAMBDA { return max(a.packs[k], b.packs[k]); });
  }
  friend EXPFA_INLINE Abreast power_of_two(In a, In shifted) {
    return of([&](Index k)
                  EXPFA_INLINE_LAMBDA { return power_of_two(a.packs[k], shifted.packs[k]); });
  }
};

}  // namespace expfa
