// For a family that is built on another, whose parameters follow its own.
#pragma once

#include "expfa/families/family.hpp"

namespace expfa {

// As the inner family sees them, after `own` parameters. Its statistics then start with its
// gradient, in the right place.
template <class T>
TileEntries<T> after(Index own, TileEntries<T> e) {
  e.params.data += own;
  if (e.statistics.data != nullptr) e.statistics.data += own;
  return e;
}

inline StepInput after(Index own, const StepInput& input) {
  return {input.params + own, input.statistics + own, input.prior_precisions + own, input.column,
          input.moves};
}

}  // namespace expfa
