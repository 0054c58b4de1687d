// The gamma function and the normal distribution function on packs.
#pragma once

#include <cmath>

#include "expfa/numeric/elementary.hpp"

namespace expfa {

constexpr double kHalfLog2Pi = 0.91893853320467274178;

// Stirling's series at Z = z + kShift, with its large terms left to the caller, where they cancel:
//   lgamma(z) = (z - 1/2) log Z - Z + log(2 pi) / 2 + log_gamma,   psi(z) = log Z + digamma,
//   psi'(z) = inverse + trigamma, where inverse = 1 / Z.
template <class P>
struct Stirling {
  static constexpr int kShift = P::kDouble ? 8 : 4;
  P log_gamma, digamma, inverse, trigamma;

  EXPFA_INLINE explicit Stirling(P z) {
    constexpr std::size_t kTerms = P::kDouble ? 7 : 3;
    static constexpr std::array kBernoulli{1.0 / 6,  -1.0 / 30,     1.0 / 42, -1.0 / 30,
                                           5.0 / 66, -691.0 / 2730, 7.0 / 6};
    constexpr auto kTrigamma =
        tabulate<kTerms>([](double k) { return kBernoulli[static_cast<std::size_t>(k)]; });
    constexpr auto kDigamma = tabulate<kTerms>(
        [](double k) { return kBernoulli[static_cast<std::size_t>(k)] / (2 * k + 2); });
    constexpr auto kLogGamma = tabulate<kTerms>([](double k) {
      return kBernoulli[static_cast<std::size_t>(k)] / ((2 * k + 2) * (2 * k + 1));
    });

    // prod_i (z + i) / Z, and the sums of its products with one and with two factors left out.
    const P r = P(1.0) / (z + kShift);
    P product = z * r;
    P but_one = 1.0;
    P but_two = 0.0;
#pragma GCC unroll 8
    for (int i = 1; i < kShift; ++i) {
      const P factor = (z + i) * r;
      but_two = fma(but_two, factor, but_one);
      but_one = fma(but_one, factor, product);
      product *= factor;
    }
    const P scale = r / product;
    const P harmonic = but_one * scale;
    const P r2 = r * r;
    log_gamma = r * polynomial(r2, kLogGamma) - log(product);
    digamma = -0.5 * r - r2 * polynomial(r2, kDigamma) - harmonic;
    inverse = r;
    trigamma = r2 * fma(r, polynomial(r2, kTrigamma), P(0.5)) + harmonic * harmonic -
               2.0 * but_two * scale * r;
  }
};

template <class P>
P log_gamma(P z) {
  const P shifted = z + Stirling<P>::kShift;
  return (z - 0.5) * log(shifted) - shifted + kHalfLog2Pi + Stirling<P>(z).log_gamma;
}

constexpr Index kTabulatedFactorials = 1024;
const std::array<double, kTabulatedFactorials>& log_factorials();

// log x!, from a table where every lane is a small whole number. The table has log_gamma's bits.
EXPFA_INLINE Pack<double> log_factorial(Pack<double> x) {
  using P = Pack<double>;
  const P tabulated = floor(min(max(x, P(0.0)), P(kTabulatedFactorials - 1.0)));
  if (any(unless(equal(x, tabulated), is_number(P(0.0))))) return log_gamma(x + 1.0);
  const auto& table = log_factorials();
  double lanes[P::kSize];
  x.store(lanes);
  for (double& lane : lanes) lane = table[static_cast<std::size_t>(static_cast<int>(lane))];
  return P::load(lanes);
}

// Chebyshev coefficients of log(exp(y^2) erfc(y) / t) in 2 t - 1, where t = 2 / (2 + y).
const std::array<double, 28>& scaled_erfc_coefficients();

// The u at which Phi(u) = chance.
double normal_quantile(double chance);

// log Phi(u), with its derivatives.
template <class P>
Terms<P> log_normal_cdf(P u) {
  const auto& coefficients = scaled_erfc_coefficients();
  const P t = P(2.0) / fma(abs(u), P(std::numbers::sqrt2 / 2), P(2.0));
  const P twice = 4.0 * t - 2.0;
  P current = 0.0;
  P previous = 0.0;
  for (std::size_t k = P::kDouble ? 27 : 12; k > 0; --k) {
    const P next = fma(twice, current, P(coefficients[k]) - previous);
    previous = current;
    current = next;
  }
  // Phi(-|u|) = scaled_tail exp(-u^2 / 2)
  const P scaled_tail = 0.5 * t * exp(0.5 * twice * current + coefficients[0] - previous);
  const P exponent = -0.5 * u * u;
  const P kernel = exp(exponent);
  const P tail = scaled_tail * kernel;
  const P left = u < 0.0;
  const P hazard = select(left, P(1.0) / scaled_tail, kernel / (1.0 - tail)) *
                   (std::numbers::inv_sqrtpi / std::numbers::sqrt2);
  return {select(left, log(scaled_tail) + exponent, log1p(-tail)), hazard,
          min(max(hazard * (hazard + u), P(0.0)), P(1.0))};
}

}  // namespace expfa
