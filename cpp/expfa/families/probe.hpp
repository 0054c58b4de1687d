// Evaluates one column's family at any number of points, outside a sweep.
#pragma once

#include "expfa/families/family.hpp"

namespace expfa {

template <class T>
class Probe {
 public:
  // Fill `size` values of the inputs. Spare lanes have weight 0.
  explicit Probe(Index size)
      : width(round_up(size, pack_bytes() / Index{sizeof(T)})),
        x(width, 1),
        weight(width),
        mean(width),
        variance(width),
        frequency(width),
        value(width),
        slope(width),
        curvature(width) {}

  // The log-likelihood less its constant, and its derivatives.
  void terms(const Family& family, const double* params, double* statistics = nullptr) {
    const TileEntries<T> e = entries(params, statistics);
    family.kernel(e);
    family.add_normaliser(e);
  }

  TileEntries<T> entries(const double* params, double* statistics = nullptr) {
    return {.columns = 1,
            .width = width,
            .x = {x.data(), width},
            .weight = {weight.data(), width},
            .mean = {mean.data(), width},
            .variance = {variance.data(), width},
            .params = {params, 0},
            .value = {value.data(), width},
            .slope = {slope.data(), width},
            .curvature = {curvature.data(), width},
            .statistics = {statistics, 0},
            .frequency = frequency.data()};
  }

  Index width;
  Buffer<T> x, weight, mean, variance, frequency;
  Buffer<T> value, slope, curvature;
};

}  // namespace expfa
