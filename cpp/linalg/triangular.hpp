// Inverses of upper triangles, and Cholesky factors, for one matrix per lane.
#pragma once

#include "linalg/matrix.hpp"

namespace manyfit {

// solved[0:j] = inv(R[0:j, 0:j]) R[0:j, j], where inverse[l][0:l+1] holds column l of inv(R) for l < j.
template <class V>
MANYFIT_INLINE void solve_leading(MatrixView<V> r, MatrixView<V> inverse, Index j, V* __restrict solved) {
  Index l = 0;
  for (; l + 4 <= j; l += 4) {
    const V a = r[l][j], b = r[l + 1][j], c = r[l + 2][j], d = r[l + 3][j];
    const V *p = inverse[l], *q = inverse[l + 1], *s = inverse[l + 2], *t = inverse[l + 3];
    solved[l] = V{};
    for (Index i = 0; i <= l; ++i) {
      solved[i] = mul_add(d, t[i], mul_add(c, s[i], mul_add(b, q[i], mul_add(a, p[i], solved[i]))));
    }
    solved[l + 1] = mul_add(d, t[l + 1], mul_add(c, s[l + 1], b * q[l + 1]));
    solved[l + 2] = mul_add(d, t[l + 2], c * s[l + 2]);
    solved[l + 3] = d * t[l + 3];
  }
  for (; l < j; ++l) {
    const V a = r[l][j];
    for (Index i = 0; i < l; ++i) solved[i] = mul_add(a, inverse[l][i], solved[i]);
    solved[l] = a * inverse[l][l];
  }
}

// Fills inverse[j], given the columns before it.
template <class V>
MANYFIT_INLINE void invert_column(MatrixView<V> r, MatrixView<V> inverse, Index j) {
  V* column = inverse[j];
  solve_leading(r, inverse, j, column);
  column[j] = 1.0 / r[j][j];
  for (Index i = 0; i < j; ++i) column[i] *= -column[j];
}

// Overwrites the upper half of a symmetric matrix with R, where R'R is the matrix. Returns where that failed:
// a pivot was not a positive number.
template <class V>
Mask<V> cholesky_upper(MatrixView<V> a, Index size) {
  Mask<V> failed{};
  for (Index j = 0; j < size; ++j) {
    V* __restrict row = a[j];
    for (Index i = 0; i < j; ++i) {
      const V* above = a[i];
      const V multiple = -above[j];
      for (Index c = j; c < size; ++c) row[c] = mul_add(multiple, above[c], row[c]);
    }
    failed |= invert((row[j] > 0.0) & is_finite(row[j]));
    row[j] = sqrt(row[j]);
    const V inv_pivot = 1.0 / row[j];
    for (Index c = j + 1; c < size; ++c) row[c] *= inv_pivot;
  }
  return failed;
}

}  // namespace manyfit
