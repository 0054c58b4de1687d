// A close upper bound on E softplus(eta), at a third of the average's cost.
//
// For any a, E softplus <= a^2 variance / 2 + softplus(mean + (1/2 - a) variance), by Jensen's
// inequality. The best a is the logistic of that argument. One Newton step finds it, from a guess
// that is exact in both tails. The bound is too, and elsewhere it errs by the variance's square.
#pragma once

#include "expfa/families/column.hpp"
#include "expfa/numeric/elementary.hpp"

namespace expfa {

// Calls visit(i, bound) for each pack of a column, whose predictors are moved by `shift`.
//
// A pack is a long chain of operations that wait on each other. Cut in stages and run in batches,
// several chains fit in the processor at once.
template <class T, class Visit>
EXPFA_INLINE void for_each_softplus_bound(const Column<T>& column, Pack<T> shift,
                                          const Visit& visit) {
  using P = Pack<T>;
  constexpr double kGuessWidth = 5;  // of the straight line that best follows the logistic
  constexpr Index kBatch = 8;
  for (Index first = 0; first < column.width(); first += kBatch * P::kSize) {
    const Index count = std::min(kBatch, (column.width() - first) / P::kSize);
    const auto at = [&](Index k)
                        EXPFA_INLINE_LAMBDA { return column.predictor(first + k * P::kSize, 0); };
    P guesses[kBatch];
    P arguments[kBatch];
    P exponentials[kBatch];
    Softplus<P> bounds[kBatch];
    for (Index k = 0; k < count; ++k) {
      const P mean = at(k).mean + shift;
      guesses[k] = min(max(0.5 + mean / (at(k).variance + kGuessWidth), P(0.0)), P(1.0));
      arguments[k] = fma(0.5 - guesses[k], at(k).variance, mean);
    }
    for (Index k = 0; k < count; ++k) exponentials[k] = exp(-abs(arguments[k]));
    for (Index k = 0; k < count; ++k) bounds[k] = softplus(arguments[k], exponentials[k]);
    for (Index k = 0; k < count; ++k) {
      const Softplus<P>& s = bounds[k];
      const P variance = at(k).variance;
      const P miss = s.logistic - guesses[k];
      const P step = miss / fma(variance, s.density, P(1.0));
      const P logistic = guesses[k] + step;
      const P complement = s.complement + (miss - step);
      const P value = fma(0.5 * variance, guesses[k] * guesses[k] - miss * step, s.value);
      visit(first + k * P::kSize, Softplus<P>{value, logistic, logistic * complement, complement});
    }
  }
}

}  // namespace expfa
