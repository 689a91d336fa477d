// The vector type. Each operation also takes a plain double, so one template serves many lanes or one.
#pragma once

#include <bit>
#include <cmath>
#include <type_traits>
#include <utility>

#include "runtime/index.hpp"

#if defined(__x86_64__)
// GCC 12 takes the deliberately undefined operands in this header for mistakes (GCC bug 105593).
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define MANYFIT_INLINE inline __attribute__((always_inline))
#define MANYFIT_UNROLL _Pragma("GCC unroll 32")

namespace manyfit {

#if defined(__AVX512F__)
inline constexpr int kLanes = 8, kRegisters = 32;
#elif defined(__AVX2__)
inline constexpr int kLanes = 4, kRegisters = 16;
#elif defined(__aarch64__)
inline constexpr int kLanes = 2, kRegisters = 32;
#else
inline constexpr int kLanes = 2, kRegisters = 16;
#endif

#if defined(__FMA__) || defined(__aarch64__)
inline constexpr bool kHasFma = true;
#else
inline constexpr bool kHasFma = false;
#endif

using Vec = double __attribute__((vector_size(8 * kLanes)));
using VecBits = std::uint64_t __attribute__((vector_size(8 * kLanes)));
using VecMask = decltype(Vec{} < Vec{});
using VecIndex = VecMask;  // signed 64-bit integers

template <class V>
inline constexpr int kWidth = sizeof(V) / sizeof(double);
template <class V>
using Mask = decltype(V{} < V{});

template <class V = Vec>
MANYFIT_INLINE V splat(double x) {
  return x - V{};
}

MANYFIT_INLINE double lane(double x, int) { return x; }
MANYFIT_INLINE double lane(Vec x, int l) { return x[l]; }
MANYFIT_INLINE void set_lane(double& x, int, double value) { x = value; }
MANYFIT_INLINE void set_lane(Vec& x, int l, double value) { x[l] = value; }

MANYFIT_INLINE std::uint64_t to_bits(double x) { return std::bit_cast<std::uint64_t>(x); }
MANYFIT_INLINE VecBits to_bits(Vec x) { return (VecBits)x; }
MANYFIT_INLINE double from_bits(std::uint64_t x) { return std::bit_cast<double>(x); }
MANYFIT_INLINE Vec from_bits(VecBits x) { return (Vec)x; }

MANYFIT_INLINE double select(bool m, double a, double b) { return m ? a : b; }
MANYFIT_INLINE Vec select(VecMask m, Vec a, Vec b) {
#if defined(__x86_64__) && !defined(__AVX2__)
  return (Vec)((m & (VecMask)a) | (~m & (VecMask)b));  // SSE2 cannot test 64-bit integers
#else
  return m ? a : b;
#endif
}

// `a` where the mask holds, else 0.
template <class M, class V>
MANYFIT_INLINE V keep(M m, V a) {
  return select(m, a, V{});
}

MANYFIT_INLINE bool invert(bool m) { return !m; }
MANYFIT_INLINE VecMask invert(VecMask m) { return ~m; }

MANYFIT_INLINE bool any(bool m) { return m; }
MANYFIT_INLINE bool any(VecMask m) {
#if defined(__AVX512F__)
  return _mm512_movepi64_mask((__m512i)m) != 0;
#elif defined(__AVX2__)
  return _mm256_movemask_pd((Vec)m) != 0;
#elif defined(__x86_64__)
  return _mm_movemask_pd((Vec)m) != 0;
#else
  return (m[0] | m[1]) != 0;
#endif
}

// a * b + c, in one rounding where the processor can.
MANYFIT_INLINE double mul_add(double a, double b, double c) { return kHasFma ? __builtin_fma(a, b, c) : a * b + c; }
MANYFIT_INLINE Vec mul_add(Vec a, Vec b, Vec c) {
#if defined(__AVX512F__)
  return _mm512_fmadd_pd(a, b, c);
#elif defined(__AVX2__)
  return _mm256_fmadd_pd(a, b, c);
#elif defined(__aarch64__)
  return (Vec)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b);
#else
  return a * b + c;
#endif
}

MANYFIT_INLINE double sqrt(double x) { return std::sqrt(x); }
MANYFIT_INLINE Vec sqrt(Vec x) {
#if defined(__AVX512F__)
  return _mm512_sqrt_pd(x);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(x);
#elif defined(__x86_64__)
  return _mm_sqrt_pd(x);
#else
  return Vec{std::sqrt(x[0]), std::sqrt(x[1])};
#endif
}

// The larger and the smaller; `b` if either is NaN.
MANYFIT_INLINE double max(double a, double b) { return a > b ? a : b; }
MANYFIT_INLINE Vec max(Vec a, Vec b) {
#if defined(__AVX512F__)
  return _mm512_max_pd(a, b);
#elif defined(__AVX2__)
  return _mm256_max_pd(a, b);
#elif defined(__x86_64__)
  return _mm_max_pd(a, b);
#else
  return select(a > b, a, b);
#endif
}
template <class V>
MANYFIT_INLINE V min(V a, V b) {
  return select(a < b, a, b);
}

MANYFIT_INLINE double abs(double x) { return std::fabs(x); }
MANYFIT_INLINE Vec abs(Vec x) { return from_bits(to_bits(x) & (~std::uint64_t{0} >> 1)); }

// The larger of |x| and `peak` >= 0.
MANYFIT_INLINE Vec max_magnitude(Vec x, Vec peak) {
#if defined(__AVX512F__)
  return _mm512_range_pd(x, peak, 0xb);
#else
  return max(abs(x), peak);
#endif
}

template <class V>
MANYFIT_INLINE Mask<V> is_finite(V x) {
  return abs(x) < kInfinity;
}

// The power of two at or below `peak` >= 0, held to where its reciprocal is a normal number too.
template <class V>
MANYFIT_INLINE V binary_unit(V peak) {
  const V held = min(max(peak, splat<V>(0x1p-1021)), splat<V>(0x1p1021));
  return from_bits(to_bits(held) & (std::uint64_t{0x7ff} << 52));
}

// The exact reciprocal of a binary_unit, with no division.
template <class V>
MANYFIT_INLINE V unit_reciprocal(V unit) {
  return from_bits((std::uint64_t{0x7fe} << 52) - to_bits(unit));
}

// Calls body(size), with the size as a compile-time constant if it is in [1, Max], so that short loops unroll.
template <int Max, class Body>
MANYFIT_INLINE void with_size(Index size, Body&& body) {
  if constexpr (Max == 0) {
    body(size);
  } else if (size == Max) {
    body(std::integral_constant<Index, Max>{});
  } else {
    with_size<Max - 1>(size, body);
  }
}

// Calls body(0), ..., body(count - 1), written out one by one if `count` is such a constant.
template <class Body>
MANYFIT_INLINE void for_each_below(Index count, Body&& body) {
  for (Index i = 0; i < count; ++i) body(i);
}
template <Index Count, class Body>
MANYFIT_INLINE void for_each_below(std::integral_constant<Index, Count>, Body&& body) {
  [&]<Index... I>(std::integer_sequence<Index, I...>)
      __attribute__((always_inline)) { (body(I), ...); }(std::make_integer_sequence<Index, Count>{});
}

// Calls body(width, first) over [begin, end) in tiles of at most Max, the width as a compile-time constant,
// so that a tile's accumulators live in registers.
template <int Max, class Body>
MANYFIT_INLINE void for_tiles(Index begin, Index end, Body&& body) {
  for (; end - begin > Max; begin += Max) body(std::integral_constant<int, Max>{}, begin);
  // The last tile: the fold tries each width from 1 to Max, and stops at the one that is left.
  [&]<int... T>(std::integer_sequence<int, T...>) __attribute__((always_inline)) {
    (void)((end - begin == T + 1 && (body(std::integral_constant<int, T + 1>{}, begin), true)) || ...);
  }(std::make_integer_sequence<int, Max>{});
}

}  // namespace manyfit
