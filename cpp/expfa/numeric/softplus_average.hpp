// E softplus(eta) for a Gaussian eta, to about 1e-6 and at a cost that does not grow with its
// width. In both forms the logistic and the density are the value's exact derivatives.
#pragma once

#include "expfa/numeric/average.hpp"

namespace expfa {

constexpr double kNarrowVariance = 0.2;

// E f = sum_k f^(2k) (variance / 2)^k / k!, and every derivative of softplus is a polynomial in the
// logistic density h.
template <class P>
EXPFA_INLINE Softplus<P> narrow_softplus(P mean, P variance) {
  const Softplus<P> s = softplus(mean);
  const P h = s.density;
  const P first = 0.5 * variance;
  const P second = 0.5 * first * first;
  const P third = (1.0 / 3) * first * second;
  // The derivatives of order 4 to 7, over h (even orders) or h (1 - 2 logistic) (odd orders).
  const P f4 = polynomial(h, std::array{1.0, -6.0});
  const P f5 = polynomial(h, std::array{1.0, -12.0});
  const P f6 = polynomial(h, std::array{1.0, -30.0, 120.0});
  const P f7 = polynomial(h, std::array{1.0, -60.0, 360.0});
  const P shift = h * (s.complement - s.logistic) * fma(third, f7, fma(second, f5, first));
  return {fma(h, fma(third, f6, fma(second, f4, first)), s.value), s.logistic + shift,
          fma(h, fma(second, f6, first * f4), h), s.complement - shift};
}

// softplus(u) = E max(u + L, 0) for a logistic L, which is a scale mixture of normals. Adding a
// Gaussian only widens each of them, and E max(., 0) of a normal is known.
template <class P>
Softplus<P> wide_softplus(P mean, P variance) {
  // A minimax fit of the value and its two derivatives at variance 0.2.
  constexpr std::array kVariances{0.8949278570417384, 1.8029725213094954, 3.5627934821916964,
                                  6.94217709351475, 13.452980283168381};
  constexpr std::array kShares{0.07824335150520083, 0.37095142533198905, 0.39781474980164816,
                               0.14198920068189277, 0.011001272679269113};
  // Phi(-y) = exp(-y^2 / 2) t kTail(t) to 2e-7, where t = 1 / (1 + 0.33 y); a least-squares fit.
  constexpr std::array kTail{0.12166256167885782, 0.20491308567297647, -0.09380028116713961,
                             0.37729694890869353, -0.11007231504081252};
  const P distance = abs(mean);
  Softplus<P> left{0.0, 0.0, 0.0, 0.0};  // at -|mean|
#pragma GCC unroll 5
  for (std::size_t k = 0; k < kShares.size(); ++k) {
    const P total = variance + kVariances[k];
    const P inverse_sd = rsqrt(total);
    const P y = distance * inverse_sd;
    const P t = P(1.0) / fma(y, P(0.33), P(1.0));
    const P bell = kShares[k] * exp(-0.5 * y * y);
    left.logistic = fma(bell * t, polynomial(t, kTail), left.logistic);
    left.density = fma(bell, inverse_sd, left.density);
    left.value = fma(bell * inverse_sd, total, left.value);
  }
  return {max(mean, P(0.0)) + (kNormalPeak * left.value - distance * left.logistic),
          select(mean < 0.0, left.logistic, 1.0 - left.logistic), kNormalPeak * left.density,
          select(mean < 0.0, 1.0 - left.logistic, left.logistic)};
}

template <class P>
EXPFA_INLINE Softplus<P> average_softplus(const Predictor<P>& eta) {
  if (eta.widest == 0) return softplus(eta.mean);
  const P wide = eta.variance > kNarrowVariance;
  if (!any(wide)) return narrow_softplus(eta.mean, eta.variance);
  const Softplus<P> w = wide_softplus(eta.mean, eta.variance);
  if (!any(eta.variance <= kNarrowVariance)) return w;
  // Chosen by lane, so that an entry's value does not depend on its neighbours.
  const Softplus<P> n = narrow_softplus(eta.mean, eta.variance);
  return {select(wide, w.value, n.value), select(wide, w.logistic, n.logistic),
          select(wide, w.density, n.density), select(wide, w.complement, n.complement)};
}

}  // namespace expfa
