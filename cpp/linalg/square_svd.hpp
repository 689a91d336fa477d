// The SVD of a square matrix, by the route that suits its size.
#pragma once

#include "linalg/jacobi.hpp"
#include "runtime/job.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {

// As jacobi_svd<double>, by bidiagonalisation. The errors are relative to the largest singular value.
void large_svd(MatrixView<double> a, MatrixView<double> v, double* s, Index size, Job& job);

// As jacobi_svd. The route depends on the size alone; no caller puts large matrices in lanes.
template <class V>
void square_svd(MatrixView<V> a, MatrixView<V> v, V* s, Index size, Job& job) {
  if (kWidth<V> > 1 || size <= kMostJacobiColumns) return jacobi_svd(a, v, s, size);
  if constexpr (kWidth<V> == 1) large_svd(a, v, s, size, job);
}

}  // namespace manyfit
