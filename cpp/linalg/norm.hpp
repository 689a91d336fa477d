// Lengths of short vectors, one per lane, whatever their scale.
#pragma once

#include "runtime/vec.hpp"

namespace manyfit {

template <class V>
MANYFIT_INLINE V inner_product(const V* a, const V* b, Index size) {
  V sum{};
  for (Index i = 0; i < size; ++i) sum = mul_add(a[i], b[i], sum);
  return sum;
}

// The power of two that brings the largest entry to about 1.
template <class V>
MANYFIT_INLINE V unit_of(const V* x, Index size) {
  V peak{};
  for (Index i = 0; i < size; ++i) peak = max(abs(x[i]), peak);
  return binary_unit(peak);
}

// The Euclidean norm, even if the squares would overflow or underflow.
template <class V>
MANYFIT_INLINE V safe_norm(const V* x, Index size) {
  const V unit = unit_of(x, size), scale = unit_reciprocal(unit);
  V sum{};
  for (Index i = 0; i < size; ++i) sum = mul_add(x[i] * scale, x[i] * scale, sum);
  return sqrt(sum) * unit;
}

}  // namespace manyfit
