// Fisher's information for a family with few enough values to sum over.
#pragma once

#include "expfa/families/column.hpp"

namespace expfa {

// Family::information as the sum of P(x) l'(x)^2 over x = value_of(k), for k under `count`.
template <class ValueOf>
void information_by_outcome(const Family& family, const TileEntries<double>& e, Index count,
                            const ValueOf& value_of) {
  Buffer<double> x(e.width), constants(e.columns * e.width), totals(constants);
  TileEntries<double> outcome = e;
  outcome.x = {x.data(), 0};
  TileEntries<double> for_constants = outcome;
  for_constants.value = {constants.data(), e.width};
  for (Index k = 0; k < count; ++k) {
    std::ranges::fill(x, value_of(k));
    family.constant(for_constants);
    family.kernel(outcome);
    family.add_normaliser(outcome);
    for (Index j = 0; j < e.columns; ++j) {
      for (Index i = 0, at = j * e.width; i < e.width; i += Lane::kSize, at += Lane::kSize) {
        const Terms<Lane> l = Column(e, j).terms(i);
        const Lane chance = exp(l.value + Lane::load(&constants[at]));
        fma(chance * l.slope, l.slope, Lane::load(&totals[at])).store(&totals[at]);
      }
    }
  }
  for (Index j = 0; j < e.columns; ++j) std::copy_n(&totals[j * e.width], e.width, e.value[j]);
}

}  // namespace expfa
