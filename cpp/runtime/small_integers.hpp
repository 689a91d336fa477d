// Products of small integers, several to a 32-bit word, in vectors as wide as Vec.
#pragma once

#include "runtime/vec.hpp"

namespace manyfit {

inline constexpr int kWordLanes = 2 * kLanes;
using VecWords = std::int32_t __attribute__((vector_size(sizeof(Vec))));
using VecHalfWords = std::uint16_t __attribute__((vector_size(sizeof(Vec))));  // unsigned, so that sums may wrap
using VecFloats = float __attribute__((vector_size(sizeof(Vec))));

// Each word holds two signed 16-bit integers. Gives the sum of their two products, which must fit.
MANYFIT_INLINE VecWords multiply_halves(VecWords a, VecWords b) {
#if defined(__AVX512BW__)
  return (VecWords)_mm512_madd_epi16((__m512i)a, (__m512i)b);
#elif defined(__AVX2__)
  return (VecWords)_mm256_madd_epi16((__m256i)a, (__m256i)b);
#elif defined(__x86_64__)
  return (VecWords)_mm_madd_epi16((__m128i)a, (__m128i)b);
#else
  return (a << 16 >> 16) * (b << 16 >> 16) + (a >> 16) * (b >> 16);
#endif
}

// Whether multiply_bytes is one instruction.
#if defined(__AVX2__)
inline constexpr bool kMultipliesBytes = true;
#else
inline constexpr bool kMultipliesBytes = false;
#endif

// Each half of a word holds two bytes, unsigned in `a` and signed in `b`. Gives the sum of their two products, which
// must fit in a signed half.
MANYFIT_INLINE VecHalfWords multiply_bytes(VecWords a, VecWords b) {
#if defined(__AVX512BW__)
  return (VecHalfWords)_mm512_maddubs_epi16((__m512i)a, (__m512i)b);
#elif defined(__AVX2__)
  return (VecHalfWords)_mm256_maddubs_epi16((__m256i)a, (__m256i)b);
#else
  const auto left = (VecHalfWords)a, right = (VecHalfWords)b;
  const auto with_sign = [](VecHalfWords byte) { return (byte ^ 0x80) - 0x80; };
  return (left & 0xff) * with_sign(right & 0xff) + (left >> 8) * with_sign(right >> 8);
#endif
}

}  // namespace manyfit
