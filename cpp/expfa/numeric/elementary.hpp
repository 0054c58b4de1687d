// exp, log1p and softplus on packs, in both precisions.
#pragma once

#include <array>
#include <numbers>

#include "expfa/numeric/pack.hpp"

namespace expfa {

// sum_k coefficients[k] x^k
template <class P, std::size_t N>
EXPFA_INLINE P polynomial(P x, const std::array<double, N>& coefficients) {
  P result = coefficients[N - 1];
#pragma GCC unroll 32
  for (std::size_t k = N - 1; k > 0; --k) result = fma(result, x, P(coefficients[k - 1]));
  return result;
}

template <std::size_t N, class Term>
constexpr std::array<double, N> tabulate(Term term) {
  std::array<double, N> table{};
  for (std::size_t k = 0; k < N; ++k) table[k] = term(static_cast<double>(k));
  return table;
}

// (exp(r) - 1) / r for |r| <= log(2) / 2.
template <class P>
EXPFA_INLINE P exp_series(P r) {
  constexpr auto kCoefficients = tabulate<P::kDouble ? 12 : 6>([](double k) {
    double factorial = 1;
    for (int i = 2; i <= k + 1; ++i) factorial *= i;
    return 1 / factorial;
  });
  return polynomial(r, kCoefficients);
}

// The argument is clamped short of overflow, so that a zero weight still cancels the result.
template <class P>
EXPFA_INLINE P exp(P x) {
  constexpr double kLimit = P::kDouble ? 600 : 60;
  // Adding this rounds to an integer n and leaves n's biased exponent in the lowest bits.
  constexpr double kRounder = P::kDouble ? 0x1.8p52 + 1023 : 0x1.8p23 + 127;
  constexpr double kLog2High = 0.693359375;
  constexpr double kLog2Low = -2.121944400546905827679e-4;
  x = min(max(x, P(-kLimit)), P(kLimit));
  const P shifted = fma(x, P(std::numbers::log2e), P(kRounder));
  const P n = shifted - kRounder;
  const P r = fma(n, P(-kLog2Low), fma(n, P(-kLog2High), x));
  return fma(exp_series(r), r, P(1.0)) * low_bits_as_exponent(shifted);
}

template <class P>
EXPFA_INLINE P expm1(P x) {
  return select(abs(x) < 0.34, x * exp_series(x), exp(x) - 1.0);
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
};

// log(1 + e^u) and its first two derivatives: the logistic function and its density.
template <class P>
struct Softplus {
  P value, logistic, density;

  friend EXPFA_INLINE Softplus operator*(P scale, const Softplus& s) {
    return {scale * s.value, scale * s.logistic, scale * s.density};
  }
  friend EXPFA_INLINE Softplus operator+(const Softplus& a, const Softplus& b) {
    return {a.value + b.value, a.logistic + b.logistic, a.density + b.density};
  }
};

// With e = exp(-|u|), log(1 + e) = 2 atanh(e / (2 + e)): one exp, one division and no log.
template <class P>
EXPFA_INLINE Softplus<P> softplus(P u) {
  constexpr auto kAtanh = tabulate<P::kDouble ? 16 : 7>([](double k) { return 2 / (2 * k + 1); });
  const P e = exp(-abs(u));
  const P inverse = P(1.0) / ((e + 1.0) * (e + 2.0));
  const P upper = (e + 2.0) * inverse;
  const P lower = e * upper;
  const P s = fma(e, e, e) * inverse;
  return {fma(s, polynomial(s * s, kAtanh), max(u, P(0.0))), select(u < 0.0, lower, upper),
          lower * upper};
}

}  // namespace expfa
