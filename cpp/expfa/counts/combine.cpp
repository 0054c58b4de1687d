#include "expfa/counts/combine.hpp"

#include <utility>

namespace expfa::counts {
namespace {

// Accumulators: enough to hide an FMA's latency, and few enough for sixteen registers.
constexpr Index kMost = 12;

template <class T, Index Count>
void combine_in_registers(Rows<const T> weights, const Pack<T>* packs, Pack<T>* out, bool adding) {
  using P = Pack<T>;
  P totals[Count];
#pragma GCC unroll 12
  for (Index r = 0; r < Count; ++r) totals[r] = adding ? out[r] : P(0.0);
  const T* row = weights.data;
  for (Index k = 0; k < weights.count; ++k, row += weights.width) {
    const P value = packs[k];
#pragma GCC unroll 12
    for (Index r = 0; r < Count; ++r) totals[r] = fma(P::broadcast(row + r), value, totals[r]);
  }
#pragma GCC unroll 12
  for (Index r = 0; r < Count; ++r) out[r] = totals[r];
}

template <class T, Index... Less>
constexpr auto kernels(std::integer_sequence<Index, Less...> /*counts*/) {
  return std::array{&combine_in_registers<T, Less + 1>...};
}

}  // namespace

template <class T>
void combine(Rows<const T> weights, const Pack<T>* packs, Index count, Pack<T>* out, bool adding) {
  static constexpr auto kKernels = kernels<T>(std::make_integer_sequence<Index, kMost>());
  for (Index done = 0; done < count;) {
    // The last two blocks are evened out.
    const Index rest = count - done;
    const Index size = rest <= kMost ? rest : std::min(kMost, (rest + 1) / 2);
    kKernels[size - 1]({weights.data + done, weights.count, weights.width}, packs, out + done,
                       adding);
    done += size;
  }
}

template void combine(Rows<const float>, const Pack<float>*, Index, Pack<float>*, bool);
template void combine(Rows<const double>, const Pack<double>*, Index, Pack<double>*, bool);

}  // namespace expfa::counts
