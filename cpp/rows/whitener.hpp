// Rows in the coordinates where the fitted design is orthonormal: the squared length there is the leverage.
#pragma once

#include "rows/fitted_model.hpp"
#include "runtime/pool.hpp"

namespace manyfit {

// to[j] = x . matrix[j], for (k, k) matrices stored by column; only entries up to the diagonal if
// `triangular`.
template <class V>
MANYFIT_INLINE void row_times(const Vec* x, const V* matrix, Index k, bool triangular, Vec* to) {
  for (Index j = 0; j < k; ++j, matrix += k) {
    Vec sum{};
    for (Index i = 0, end = triangular ? j + 1 : k; i < end; ++i) sum = mul_add(x[i], spread(matrix[i]), sum);
    to[j] = sum;
  }
}

template <class V>
class Whitener {
 public:
  Whitener(const GramRoot& source, Index size)
      : k(size - 2 + source.intercept), source_(source), root_(new V[k * k]), whitened_(k) {}

  void load(const Index* fits) { read_rows<V>(source_.root, fits, k * k, root_.get()); }

  // The design's k entries in a block row [any, X - origin, ...]. Overwrites the first entry.
  const Vec* design_row(Vec* row) const {
    row[0] = splat(1);
    return row + !source_.intercept;
  }

  // Leaves x F in whitened(), and returns its squared length.
  MANYFIT_INLINE Vec whiten(const Vec* x) {
    row_times(x, root_.get(), k, source_.triangular, whitened_.data());
    Vec square{};
    for (const Vec& entry : whitened_) square = mul_add(entry, entry, square);
    return square;
  }

  const Vec* whitened() const { return whitened_.data(); }

  // Entry i of F times the whitened row, that is, of inv(X'WX) x.
  Vec unwhitened(Index i) const {
    Vec sum{};
    for (Index j = source_.triangular ? i : 0; j < k; ++j) sum = mul_add(spread(root_[j * k + i]), whitened_[j], sum);
    return sum;
  }

  const Index k;

 private:
  GramRoot source_;
  std::shared_ptr<V[]> root_;  // the pieces of one fit share it
  std::vector<Vec> whitened_;
};

}  // namespace manyfit
