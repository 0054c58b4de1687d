// For a family that is built on another, whose parameters follow its own.
#pragma once

#include "expfa/families/family.hpp"

namespace expfa {

// As the inner family sees them, after `own` parameters. Its statistics then start with its
// gradient, in the right place.
template <class T>
Entries<T> after(Index own, Entries<T> e) {
  e.params.data += own;
  if (e.statistics.data != nullptr) e.statistics.data += own;
  return e;
}

inline Evidence after(Index own, const Evidence& evidence) {
  return {evidence.params + own, evidence.statistics + own, evidence.prior_precisions + own,
          evidence.column, evidence.moves};
}

}  // namespace expfa
