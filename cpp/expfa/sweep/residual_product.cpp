#include "expfa/sweep/residual_product.hpp"

#include "expfa/sweep/partition.hpp"

namespace expfa {
namespace {

template <class T>
void clipped_residuals(const TileEvaluator<T>& evaluator, Index columns, Index width, double clip,
                       T* out) {
  using P = Pack<T>;
  for (Index j = 0; j < columns; ++j) {
    for (Index i = 0; i < width; i += P::kSize) {
      const P slope = P::load(evaluator.slope()[j] + i);
      const P clipped = slope * (1 / clip);
      const P scale = fma(clipped, clipped, abs(P::load(evaluator.curvature()[j] + i)));
      const P residual = slope * rsqrt(max(scale, P(std::numeric_limits<T>::min())));
      (is_finite(residual) & residual).store(out + j * kTileRows<T> + i);
    }
  }
}

}  // namespace

template <class T>
void residual_product(const Pass<T>& pass, const T* basis, Index size, double clip, double* out) {
  using P = Pack<T>;
  constexpr Index kRows = kTileRows<T>;
  const Block& block = pass.block;
  const Index padded = round_up(block.columns, kTileColumns);
  OrderedSum total(block.rows, 8, out, size * block.columns);
  total.run(pass.executor, 1, 2 * pass.flops(), [&](Range rows, Index /*part*/, double* sums) {
    TileEvaluator<T> evaluator(pass);
    RowBatch<T> batch(pass.layout);
    Buffer<T> residuals(kTileColumns * kRows);
    Buffer<T> transposed(padded * kRows);
    Buffer<T> scores(size * kRows);
    Buffer<T> products(size * padded);
    rows.for_each_piece(kRows, [&](Range positions) {
      batch.place(block, block.tile<T>(positions));
      const Index width = batch.rows.width;
      std::ranges::fill(scores, T{0});
      evaluator.for_each_tile(batch.rows, pass.columns(), [&](Range tile) {
        evaluator.kernel(batch, tile);
        clipped_residuals(evaluator, tile.size(), width, clip, residuals.data());
        multiply_add<T>(size, width, tile.size(), {basis + tile.begin * size, 1, size},
                        {residuals.data(), kRows}, {scores.data(), kRows});
        transpose_tile(
            tile.size(), width,
            [&](Index j, Index i) { return P::load(&residuals[j * kRows + i]); },
            &transposed[tile.begin * kRows]);
      });
      for (Index k = 0; k < size; ++k) {
        for (Index i = 0; i < width; ++i) scores[k * kRows + i] *= batch.frequency[i];
      }
      pass.columns().for_each_piece(kTileColumns, [&](Range tile) {
        multiply_add<T>(size, round_up(tile.size(), P::kSize), positions.size(),
                        {scores.data(), kRows, 1}, {&transposed[tile.begin * kRows], kTileColumns},
                        {&products[tile.begin * size], kTileColumns});
      });
    });
    pass.columns().for_each_piece(kTileColumns, [&](Range tile) {
      for (Index k = 0; k < size; ++k) {
        std::copy_n(&products[tile.begin * size + k * kTileColumns], tile.size(),
                    sums + k * block.columns + tile.begin);
      }
    });
  });
}

template void residual_product(const Pass<float>&, const float*, Index, double, double*);
template void residual_product(const Pass<double>&, const double*, Index, double, double*);

}  // namespace expfa
