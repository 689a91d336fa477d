#include "rows/whitener.hpp"

namespace manyfit {
namespace {

// R rows of x times T columns of the root, of which the first `terms` entries may be other than 0.
template <int R, int T, class V>
MANYFIT_INLINE void whiten_tile(MatrixView<Vec> x, const V* columns, Index k, Index terms, MatrixView<Vec> to) {
  Vec sums[R][T] = {};
  for (Index c = 0; c < terms; ++c) {
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) {
      const Vec entry = spread(columns[t * k + c]);
      MANYFIT_UNROLL
      for (int r = 0; r < R; ++r) sums[r][t] = mul_add(x[r][c], entry, sums[r][t]);
    }
  }
  MANYFIT_UNROLL
  for (int r = 0; r < R; ++r) {
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) to[r][t] = sums[r][t];
  }
}

}  // namespace

template <class V>
void Whitener<V>::whiten(Block& block, MatrixView<Vec> to) const {
  constexpr int kRowsAtOnce = 3, kColumnsAtOnce = 4;  // with their operands, these fill 16 registers
  const Index rows = block.rows, size = k;
  const MatrixView<Vec> values = block.values, x = values.corner(0, line_.first);
  for (Index i = 0; i < rows; ++i) values[i][0] = splat(1);
  for_tiles<kColumnsAtOnce>(0, size, [&](auto width, Index j) {
    const V* columns = &line_.root(0, j);
    const Index terms = line_.model.triangular ? j + width : size;
    const std::intptr_t* lines = block.prefetch.take(rows);
    Index i = 0;
    for (; i + kRowsAtOnce <= rows; i += kRowsAtOnce) {
      for (int r = 0; r < kRowsAtOnce; ++r) prefetch_line(lines[i + r]);
      whiten_tile<kRowsAtOnce, width>(x.corner(i, 0), columns, size, terms, to.corner(i, j));
    }
    for (; i < rows; ++i) {
      prefetch_line(lines[i]);
      whiten_tile<1, width>(x.corner(i, 0), columns, size, terms, to.corner(i, j));
    }
  });
}

template class Whitener<double>;
template class Whitener<Vec>;

}  // namespace manyfit
