// Two kernels of dense.hpp for one column per lane, so that a template can use either.
#pragma once

#include "linalg/dense.hpp"
#include "runtime/vec.hpp"

namespace manyfit {

inline Vec dot(const Vec* a, const Vec* b, Index size) {
  Vec sums[4] = {};
  Index i = 0;
  for (; i + 4 <= size; i += 4) {
    MANYFIT_UNROLL
    for (int t = 0; t < 4; ++t) sums[t] = mul_add(a[i + t], b[i + t], sums[t]);
  }
  for (; i < size; ++i) sums[0] = mul_add(a[i], b[i], sums[0]);
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

inline void add_multiple(Vec* to, Vec multiple, const Vec* from, Index length) {
  for (Index i = 0; i < length; ++i) to[i] = mul_add(multiple, from[i], to[i]);
}

}  // namespace manyfit
