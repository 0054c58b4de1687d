// The second moments of a complete table.
#pragma once

#include "expfa/data/block.hpp"
#include "expfa/executor.hpp"
#include "expfa/numeric/gram.hpp"

namespace expfa {

// The side of the square that cross_products fills.
inline Index cross_product_order(const Block& block) {
  return gram_stride(block.columns + block.covariates.stride + 1);
}

// Fills the lower triangle of sum_i frequency_i y y', where y = (x_i - centre, covariates, 1).
void cross_products(const Block& block, const double* centre, double* out, Executor& executor);

}  // namespace expfa
