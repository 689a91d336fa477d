// Sums and products with about 32 digits (Dekker 1971; Ogita, Rump and Oishi 2005).
#pragma once

#include "runtime/vec.hpp"

namespace manyfit {

template <class V>
struct DoubleDouble {
  V high{}, low{};
  V rounded() const { return high + low; }
};

template <class V>
MANYFIT_INLINE DoubleDouble<V> exact_sum(V a, V b) {
  const V sum = a + b, from_b = sum - a;
  return {sum, (a - (sum - from_b)) + (b - from_b)};
}

template <class V>
MANYFIT_INLINE DoubleDouble<V> exact_product(V a, V b) {
  const V product = a * b;
  if constexpr (kHasFma) return {product, mul_add(a, b, -product)};
  const auto split = [](V x) {
    const V spread = x * (0x1p27 + 1), high = spread - (spread - x);
    return DoubleDouble<V>{high, x - high};
  };
  const auto [ah, al] = split(a);
  const auto [bh, bl] = split(b);
  return {product, ((ah * bh - product) + ah * bl + al * bh) + al * bl};
}

// sum += a, leaving `low` to grow until normalized().
template <class V>
MANYFIT_INLINE void add(DoubleDouble<V>& sum, DoubleDouble<V> a) {
  const auto [high, error] = exact_sum(sum.high, a.high);
  sum = {high, sum.low + (error + a.low)};
}

template <class V>
MANYFIT_INLINE DoubleDouble<V> times(DoubleDouble<V> a, V b) {
  const auto [high, error] = exact_product(a.high, b);
  return {high, mul_add(a.low, b, error)};
}

template <class V>
MANYFIT_INLINE DoubleDouble<V> normalized(DoubleDouble<V> a) {
  return exact_sum(a.high, a.low);
}

}  // namespace manyfit
