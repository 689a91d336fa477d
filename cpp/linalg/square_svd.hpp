// The SVD of a square matrix, by the route that suits its size.
#pragma once

#include "linalg/jacobi.hpp"

namespace manyfit {

inline constexpr Index kMostJacobiColumns = 48;

// As jacobi_svd<double>, by bidiagonalisation and divide and conquer.
void divide_and_conquer_svd(MatrixView<double> a, MatrixView<double> v, double* s, Index size);

// As jacobi_svd. The route depends on the size alone.
template <class V>
void square_svd(MatrixView<V> a, MatrixView<V> v, V* s, Index size) {
  if (size <= kMostJacobiColumns) return jacobi_svd(a, v, s, size);
  Matrix<double> left(size, size), right(size, size);
  Buffer<double> values(size);
  for (int l = 0; l < kWidth<V>; ++l) {
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0; i < size; ++i) left[j][i] = lane(a[j][i], l);
    }
    divide_and_conquer_svd(left, right, values, size);
    for (Index j = 0; j < size; ++j) {
      set_lane(s[j], l, values[j]);
      for (Index i = 0; i < size; ++i) {
        set_lane(a[j][i], l, left[j][i]);
        set_lane(v[j][i], l, right[j][i]);
      }
    }
  }
}

}  // namespace manyfit
