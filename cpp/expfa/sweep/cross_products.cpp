#include "expfa/sweep/cross_products.hpp"

#include <cmath>

#include "expfa/sweep/partition.hpp"

namespace expfa {

void cross_products(const Block& block, const double* centre, double* out, Executor& executor) {
  const Index p = block.columns;
  const Index known = block.covariates.stride;
  const Index order = cross_product_order(block);
  const auto flops = static_cast<double>(block.rows * order * order);
  OrderedSum total(block.rows, std::clamp<Index>(block.rows / 1024, 1, 8), out, order * order);
  total.run(executor, 1, flops, [&](Range rows, Index /*part*/, double* sums) {
    GramSum gram(order, sums);
    rows.for_each_piece(Pack<double>::kSize, [&](Range piece) {
      executor.checkpoint();
      const Panel<double> y = gram.next(piece.size());
      read_rows(block, piece, y);
      for (Index i = 0; i < piece.size(); ++i) {
        const Index row = block.row_at(piece.begin + i);
        const double root = std::sqrt(block.frequency(row));
        double* __restrict to = y[i];
        for (Index j = 0; j < p; ++j) to[j] = root * (to[j] - centre[j]);
        for (Index k = 0; k < known; ++k) to[p + k] = root * block.covariates[row][k];
        to[p + known] = root;
      }
    });
    gram.flush();
  });
}

}  // namespace expfa
