// Coordinates in which a fit's columns are orthonormal, so that sums of their products lose no digits.
#pragma once

#include "triangle/block.hpp"
#include "triangle/qr_solver.hpp"

namespace manyfit {

// out[c] = the sum of factors[i] * entry(i, c), for c in [begin, end). `terms(first, last)` gives the range of i in
// which the entries of those columns may not be zero.
template <class Terms, class Entry>
MANYFIT_INLINE void sum_products(const Vec* factors, Index begin, Index end, Terms terms, Entry entry, Vec* out) {
  for_tiles<6>(begin, end, [&](auto width, Index first) __attribute__((always_inline)) {
    constexpr int T = width;
    Vec sums[T] = {};
    const auto [from, to] = terms(first, first + T - 1);
    for (Index i = from; i < to; ++i) {
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) sums[t] = mul_add(factors[i], entry(i, first + t), sums[t]);
    }
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) out[first + t] = sums[t];
  });
}

// sqrt(w) [1, X - shift, y - shift] / unit = Z T. The ones are among the columns even if the model has no intercept,
// and an aliased column of Z is zeros.
class Basis {
 public:
  Basis(const Model& model, Job& job);

  // Z's last column is about the residuals over their norm.
  void load(const Triangle<Vec>& triangle, Vec residual_norm);

  // Goes on with another T in some lanes.
  void replace(MatrixView<Vec> other, VecMask where);

  // Puts the rows of Z in the block's place, and zeros where they are not in use.
  void transform(Block& block) const;

  Vec shift(Index c) const { return shift_[c]; }
  Vec unit(Index c) const { return solver_.unit[c]; }
  Vec scaled_shift(Index c) const { return solver_.shift[c]; }  // the multiple of the first column that was taken out
  VecMask is_kept(Index c) const { return inv_pivots[c] != 0.0; }
  Vec rank() const { return solver_.rank; }
  Vec centred_y_norm() const { return sqrt(solver_.centred_square[size - 1]); }
  Vec scaled_y_norm() const { return sqrt(solver_.square[size - 1]); }

  const Index size;
  Matrix<Vec> t;  // with zeros under the diagonal
  Buffer<Vec> inv_pivots;
  Buffer<Vec> origin;  // for a model without an intercept, the row of Z at which X and y are 0

 private:
  template <int Count>
  void substitute(MatrixView<Vec> rows) const;
  void finish();

  const bool has_intercept_;
  const Model with_intercept_;
  QrSolver<Vec> solver_;
  Buffer<Vec> shift_, scale_;
};

}  // namespace manyfit
