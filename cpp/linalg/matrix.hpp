// Row-major matrices of vectors or of doubles.
#pragma once

#include "linalg/columns.hpp"
#include "linalg/thresholds.hpp"
#include "runtime/vec.hpp"

namespace manyfit {

// Uninitialised. The stride is odd so that a column spreads over all cache sets.
template <class V>
class Matrix : public MatrixView<V> {
 public:
  Matrix(Index rows, Index columns) : memory_(rows * stride_for(columns)) {
    this->data = memory_;
    this->stride = stride_for(columns);
  }

  // The same matrix, with a stride that the compiler knows if it knows the number of columns.
  MANYFIT_INLINE MatrixView<V> with_columns(Index columns) const { return {this->data, stride_for(columns)}; }

 private:
  static constexpr Index stride_for(Index columns) { return columns | 1; }

  Buffer<V> memory_;
};

template <class V>
MANYFIT_INLINE void swap_where(Mask<V> where, V* p, V* q, Index size) {
  for (Index i = 0; i < size; ++i) {
    const V a = p[i];
    p[i] = select(where, q[i], a);
    q[i] = select(where, a, q[i]);
  }
}

// g M g', for a (k, k) matrix.
template <class T, class V, class Size>
T quadratic_form(const T* g, const V* matrix, Size k) {
  T sum{};
  for (Index j = 0; j < k; ++j) {
    T product{};
    for (Index i = 0; i < k; ++i) product = mul_add(g[i], matrix[j * k + i] - T{}, product);
    sum += product * g[j];
  }
  return sum;
}

// The root of g M g' for a covariance M: 0 where that is negative by rounding alone, and NaN where by more.
template <class T, class V, class Size>
T standard_deviation(const T* g, const V* matrix, Size k) {
  const T variance = quadratic_form(g, matrix, k);
  if (!any(variance < 0.0)) [[likely]]
    return sqrt(variance);
  T square{}, trace{};
  for (Index j = 0; j < k; ++j) {
    square = mul_add(g[j], g[j], square);
    trace += abs(matrix[j * k + j]);
  }
  return sqrt(select((variance < 0.0) & (-variance <= kVarianceRounding * square * trace), T{}, variance));
}

}  // namespace manyfit
