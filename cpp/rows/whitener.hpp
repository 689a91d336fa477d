// Rows in the coordinates where the fitted design is orthonormal: the squared length there is the leverage.
#pragma once

#include "rows/fitted_line.hpp"
#include "triangle/block.hpp"

namespace manyfit {

template <class V>
class Whitener {
 public:
  explicit Whitener(const FittedLine<V>& line) : k(line.k), line_(line) {}

  // (rows, k) of x F, for a block whose X is less the origin. Puts ones in the block's first column.
  MatrixView<Vec> whiten(Block& block) {
    const Index stride = k | 1, size = round_up(block.rows, kLanes) * stride;
    if (std::ssize(whitened_) < size) whitened_.resize(size);
    const MatrixView<Vec> to{whitened_.data(), stride};
    whiten(block, to);
    return to;
  }

  void whiten(Block& block, MatrixView<Vec> to) const;

  MANYFIT_INLINE Vec square(const Vec* whitened) const {
    Vec sum{};
    for (Index j = 0; j < k; ++j) sum = mul_add(whitened[j], whitened[j], sum);
    return sum;
  }

  const Index k;

 private:
  const FittedLine<V>& line_;
  std::vector<Vec> whitened_;
};

extern template class Whitener<double>;
extern template class Whitener<Vec>;

}  // namespace manyfit
