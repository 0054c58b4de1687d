// Integrates each row where a column loads on some general factors and on one specific factor at
// most, as in a bifactor model. Given the general factors the specific ones are independent, so
// they all take the same node at once, and cost one dimension between them.
#pragma once

#include "expfa/numeric/hermite.hpp"
#include "expfa/sweep/tile_evaluator.hpp"

namespace expfa {

struct Tiers {
  std::vector<Index> order;  // the factors, the general ones first
  Index general = 0;
  std::vector<Index> clusters;  // each column's specific factor, from 0; any, if it has none
  Cubature outer, inner;        // for the general factors, and for one specific factor

  [[nodiscard]] Index specific() const { return std::ssize(order) - general; }
  [[nodiscard]] Index outer_nodes() const { return std::ssize(outer.weights); }
  [[nodiscard]] Index inner_nodes() const { return std::ssize(inner.weights); }
  [[nodiscard]] Index nodes() const { return outer_nodes() * inner_nodes(); }
  // Throws unless they suit the model.
  void check(const Model& model) const;
};

// As `integrate`. The sums may be null. They leave out what concerns a column and another's
// specific factor, or two specific factors.
template <class T>
void integrate_tiers(const Pass<T>& pass, const T* states, const Tiers& tiers,
                     double* log_likelihoods, double* sums);

}  // namespace expfa
