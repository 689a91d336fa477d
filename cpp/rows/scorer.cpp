#include "rows/scorer.hpp"

namespace manyfit {
namespace {

template <bool Factored, class Size>
MANYFIT_INLINE void write_score(const Vec* whitened, Size k, VecMask used, Vec factor, Vec residual, Vec* to) {
  for (Index j = 0; j < k; ++j) to[j] = keep(used, Factored ? whitened[j] * factor : whitened[j] * factor * residual);
  if (Factored) to[k] = keep(used, residual);
}

}  // namespace

template <class V>
template <bool Factored>
void Scorer<V>::score(Block& block, MatrixView<Vec> scores) {
  constexpr int kMostFusedColumns = 5;
  const FittedLine<V>& line = residuals.line;
  const FittedModel& model = line.model;
  if (line.k <= kMostFusedColumns && model.intercept && model.triangular && !model.verify) {
    return for_tiles<kMostFusedColumns>(0, line.k, [&](auto k, Index) { score_fused<Factored, k>(block, scores); });
  }
  residuals.add(block);
  whitener.whiten(block, scores);
  const std::intptr_t* lines = block.prefetch.take(block.rows);
  const Vec *weights = block.weight, scale = inv_sigma;
  const MatrixView<Vec> residual = block.values.corner(0, line.y);
  for (Index i = 0, rows = block.rows, k = line.k; i < rows; ++i) {
    prefetch_line(lines[i]);
    const Vec factor = row_factor(weights[i], scores[i]);
    write_score<Factored>(scores[i], k, weights[i] > 0.0, factor, residual[i][0] * scale, scores[i]);
  }
}

// The same to the bit, with nothing stored on the way.
template <class V>
template <bool Factored, int K>
void Scorer<V>::score_fused(Block& block, MatrixView<Vec> scores) {
  const FittedLine<V>& line = residuals.line;
  Vec origin[K + 1], coef[K], root[K][K];
  for (int j = 0; j < K; ++j) {
    origin[j + 1] = spread(line.origin(j + 1));
    coef[j] = spread(line.coef(j));
    for (int c = 0; c <= j; ++c) root[j][c] = spread(line.root(c, j));
  }
  const std::intptr_t *lines = block.prefetch.take(block.rows), *more_lines = block.prefetch.take(block.rows);
  const Vec *weights = block.weight, scale = inv_sigma;
  const MatrixView<Vec> values = block.values;
  // Two rows at a time, since each is one long chain of dependent steps. An odd one out is done twice.
  for (Index first = 0, rows = block.rows; first < rows; first += 2) {
    const Index pair[2] = {first, std::min(first + 1, rows - 1)};
    const auto for_both = [&](auto visit) __attribute__((always_inline)) {
      visit(0, pair[0]);
      visit(1, pair[1]);
    };
    Vec residual[2], whitened[2][K], factor[2];
    for_both([&](int r, Index i) {
      prefetch_line(lines[i]);
      prefetch_line(more_lines[i]);
      residual[r] = (values[i][K] - origin[K]) - coef[0];
      for (int j = 0; j < K; ++j) whitened[r][j] = root[j][0];
    });
    MANYFIT_UNROLL
    for (int c = 1; c < K; ++c) {
      for_both([&](int r, Index i) {
        const Vec x = values[i][c] - origin[c];
        residual[r] = mul_add(-x, coef[c], residual[r]);
        for (int j = c; j < K; ++j) whitened[r][j] = mul_add(x, root[j][c], whitened[r][j]);
      });
    }
    constexpr std::integral_constant<Index, K> k;
    for_both([&](int r, Index i) { factor[r] = weights[i]; });
    if (wanted_.by_leverage()) {
      for_both([&](int r, Index) { factor[r] = weight_by_leverage(factor[r], whitened[r], k); });
    }
    for_both([&](int r, Index i) {
      write_score<Factored>(whitened[r], k, weights[i] > 0.0, factor[r], residual[r] * scale, scores[i]);
    });
  }
}

template void Scorer<double>::score<false>(Block&, MatrixView<Vec>);
template void Scorer<Vec>::score<false>(Block&, MatrixView<Vec>);
template void Scorer<Vec>::score<true>(Block&, MatrixView<Vec>);

}  // namespace manyfit
