// exp, log1p and softplus on packs, in both precisions.
#pragma once

#include <array>
#include <numbers>

#include "expfa/numeric/pack.hpp"

namespace expfa {

// sum_k coefficients[k] x^k. A long one runs as two chains, so that it waits less on each FMA.
template <class P, std::size_t N>
EXPFA_INLINE P polynomial(P x, const std::array<double, N>& coefficients) {
  constexpr std::size_t kChains = N > 6 ? 2 : 1;
  const P power = kChains == 2 ? x * x : x;
  P chains[kChains];
#pragma GCC unroll 32
  for (std::size_t done = 0; done < N; ++done) {
    const std::size_t k = N - 1 - done;
    P& chain = chains[k % kChains];
    chain = k + kChains >= N ? P(coefficients[k]) : fma(chain, power, P(coefficients[k]));
  }
  return kChains == 2 ? fma(chains[kChains - 1], x, chains[0]) : chains[0];
}

template <std::size_t N, class Term>
constexpr std::array<double, N> tabulate(Term term) {
  std::array<double, N> table{};
  for (std::size_t k = 0; k < N; ++k) table[k] = term(static_cast<double>(k));
  return table;
}

// The first N terms of (exp(r) - 1) / r.
template <std::size_t N, class P>
EXPFA_INLINE P exp_series(P r) {
  constexpr auto kCoefficients = tabulate<N>([](double k) {
    double factorial = 1;
    for (int i = 2; i <= k + 1; ++i) factorial *= i;
    return 1 / factorial;
  });
  return polynomial(r, kCoefficients);
}

// exp(x) = 2^k exp(r). The argument is clamped short of overflow, so that a zero weight still
// cancels the result.
template <class P>
EXPFA_INLINE P exp(P x) {
  constexpr double kLimit = P::kDouble ? 600 : 60;
  constexpr std::size_t kTerms = (P::kDouble ? 12 : 6) / (P::kExpSteps > 1 ? 2 : 1);
  x = min(max(x, P(-kLimit)), P(kLimit));
  const P shifted = fma(x, P(std::numbers::log2e), P(P::kExpRounder));
  const P k = shifted - P::kExpRounder;
  // One constant for log 2 errs by no more than rounding x did.
  const P r = fma(k, P(-std::numbers::ln2), x);
  const P scale = power_of_two(k, shifted);
  return fma(exp_series<kTerms>(r), r * scale, scale);
}

template <class P>
EXPFA_INLINE P expm1(P x) {
  return select(abs(x) < 0.34, x * exp_series<P::kDouble ? 12 : 6>(x), exp(x) - 1.0);
}

// The second term restores what rounding 1 + x lost.
template <class P>
EXPFA_INLINE P log1p(P x) {
  const P rounded = x + 1.0;
  return log(rounded) + (x - (rounded - 1.0)) / rounded;
}

// x log y, and 0 at x = 0.
template <class P>
EXPFA_INLINE P xlogy(P x, P y) {
  return unless(equal(x, P(0.0)), x * log(y));
}

// A function of the linear predictor: its value, its derivative, and minus its second derivative.
template <class P>
struct Terms {
  P value, slope, curvature;

  friend EXPFA_INLINE Terms operator*(P scale, const Terms& t) {
    return {scale * t.value, scale * t.slope, scale * t.curvature};
  }
  friend EXPFA_INLINE Terms operator+(const Terms& a, const Terms& b) {
    return {a.value + b.value, a.slope + b.slope, a.curvature + b.curvature};
  }
  friend EXPFA_INLINE Terms operator-(const Terms& a, const Terms& b) { return a + P(-1.0) * b; }
};

// log(1 + e^u) and its first two derivatives: the logistic function and its density.
template <class P>
struct Softplus {
  P value, logistic, density;
  P complement;  // 1 - logistic, with its digits

  friend EXPFA_INLINE Softplus operator*(P scale, const Softplus& s) {
    return {scale * s.value, scale * s.logistic, scale * s.density, scale * s.complement};
  }
  friend EXPFA_INLINE Softplus operator+(const Softplus& a, const Softplus& b) {
    return {a.value + b.value, a.logistic + b.logistic, a.density + b.density,
            a.complement + b.complement};
  }
};

// With e = exp(-|u|), log(1 + e) = 2 atanh(e / (2 + e)): one exp, one division and no log.
template <class P>
EXPFA_INLINE Softplus<P> softplus(P u, P e) {
  constexpr auto kAtanh = tabulate<P::kDouble ? 16 : 7>([](double k) { return 2 / (2 * k + 1); });
  const P inverse = P(1.0) / ((e + 1.0) * (e + 2.0));
  const P upper = (e + 2.0) * inverse;
  const P lower = e * upper;
  const P s = fma(e, e, e) * inverse;
  return {fma(s, polynomial(s * s, kAtanh), max(u, P(0.0))), select(u < 0.0, lower, upper),
          lower * upper, select(u < 0.0, upper, lower)};
}

template <class P>
EXPFA_INLINE Softplus<P> softplus(P u) {
  return softplus(u, exp(-abs(u)));
}

}  // namespace expfa
