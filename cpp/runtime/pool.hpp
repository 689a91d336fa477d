// Rows always arrive in vectors. With V = Vec each lane is its own fit; with V = double the lanes hold
// different rows of one fit, and sums over rows must be pooled across them.
#pragma once

#include "runtime/transpose.hpp"

namespace manyfit {

template <class V>
MANYFIT_INLINE V pool(Vec x) {
  if constexpr (kWidth<V> > 1) {
    return x;
  } else {
    MANYFIT_UNROLL
    for (int half = kLanes / 2; half > 0; half /= 2) x += rotate(x, half);
    return x[0];
  }
}

template <class V>
MANYFIT_INLINE V pool_max(Vec x) {
  if constexpr (kWidth<V> > 1) {
    return x;
  } else {
    MANYFIT_UNROLL
    for (int half = kLanes / 2; half > 0; half /= 2) x = max(x, rotate(x, half));
    return x[0];
  }
}

// to[0:T] = the pooled sums. With V = double it may write up to kLanes values further.
template <int T, class V>
MANYFIT_INLINE void pool_into(const Vec (&sums)[T], V* to) {
  if constexpr (kWidth<V> > 1) {
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) to[t] = sums[t];
  } else {
    MANYFIT_UNROLL
    for (int first = 0; first < T; first += kLanes) {
      Vec group[kLanes];
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) group[l] = sums[std::min(first + l, T - 1)];
      store(to + first, sum_each(group));
    }
  }
}

MANYFIT_INLINE Vec spread(Vec x) { return x; }
MANYFIT_INLINE Vec spread(double x) { return splat(x); }

}  // namespace manyfit
