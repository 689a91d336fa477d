// Rows in the coordinates where the fitted design is orthonormal: the squared length there is the leverage.
#pragma once

#include "linalg/householder.hpp"
#include "linalg/thresholds.hpp"
#include "rows/fitted_model.hpp"
#include "triangle/block.hpp"

namespace manyfit {

template <class V>
class Whitener {
 public:
  Whitener(const GramRoot& source, Index size)
      : k(size - 2 + source.intercept), first(!source.intercept), source_(source), root_(new V[k * k]) {}

  void load(const Index* fits) { read_rows<V>(source_.root, fits, k * k, root_.get()); }

  // F(i, j).
  const V& root(Index i, Index j) const { return root_[j * k + i]; }

  // (rows, k) of x F, for a block whose X is less the origin. Puts ones in the block's first column.
  MatrixView<Vec> whiten(Block& block) {
    const Index stride = k | 1;
    if (std::ssize(whitened_) < block.rows * stride) whitened_.resize(block.rows * stride);
    const MatrixView<Vec> to{whitened_.data(), stride};
    for (Index i = 0; i < block.rows; ++i) block.values[i][0] = splat(1);
    for_tiles<4>(0, k, [&](auto width, Index j) {
      constexpr int T = width;
      const V* columns = &root(0, j);
      const Index terms = source_.triangular ? j + T : k, size = k;
      const std::intptr_t* lines = block.prefetch.take(block.rows);
      for (Index i = 0; i < block.rows; ++i) {
        prefetch_line(lines[i]);
        const Vec* x = block.values[i] + first;
        Vec sums[T] = {};
        for (Index c = 0; c < terms; ++c) {
          MANYFIT_UNROLL
          for (int t = 0; t < T; ++t) sums[t] = mul_add(x[c], spread(columns[t * size + c]), sums[t]);
        }
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) to[i][j + t] = sums[t];
      }
    });
    return to;
  }

  MANYFIT_INLINE Vec square(const Vec* whitened) const {
    Vec sum{};
    for (Index j = 0; j < k; ++j) sum = mul_add(whitened[j], whitened[j], sum);
    return sum;
  }

  const Index k, first;  // the design is k columns of [1 X] from `first`

 private:
  GramRoot source_;
  std::shared_ptr<V[]> root_;  // the pieces of one fit share it
  std::vector<Vec> whitened_;
};

}  // namespace manyfit
