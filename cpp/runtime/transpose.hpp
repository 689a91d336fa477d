// Moves between one run of memory per fit and one vector lane per fit.
#pragma once

#include <cstring>

#include "runtime/vec.hpp"

namespace manyfit {

// kLanes values of type T (double or float) from any address.
template <class T = double>
MANYFIT_INLINE Vec load(const void* from) {
#if defined(__AVX512F__)
  if constexpr (std::is_same_v<T, float>) return _mm512_cvtps_pd(_mm256_loadu_ps(static_cast<const T*>(from)));
#elif defined(__AVX2__)
  if constexpr (std::is_same_v<T, float>) return _mm256_cvtps_pd(_mm_loadu_ps(static_cast<const T*>(from)));
#endif
  typedef T Packed __attribute__((vector_size(sizeof(T) * kLanes)));
  Packed packed;
  std::memcpy(&packed, from, sizeof packed);
  return __builtin_convertvector(packed, Vec);
}

// kLanes signed bytes.
MANYFIT_INLINE Vec load_bytes(const char* from) {
#if defined(__AVX512F__)
  return _mm512_cvtepi64_pd(_mm512_cvtepi8_epi64(_mm_loadu_si64(from)));
#elif defined(__AVX2__)
  return _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_loadu_si32(from)));
#else
  return Vec{static_cast<double>(static_cast<std::int8_t>(from[0])),
             static_cast<double>(static_cast<std::int8_t>(from[1]))};
#endif
}

MANYFIT_INLINE void store(void* to, Vec x) { std::memcpy(to, &x, sizeof x); }

// The first `count` values (any integer), then zeros. Memory past them is not touched.
template <class T = double>
MANYFIT_INLINE Vec load_first(const void* from, Index count) {
  count = std::clamp<Index>(count, 0, kLanes);
#if defined(__AVX512F__)
  const auto mask = static_cast<__mmask8>((1u << count) - 1);
  if constexpr (std::is_same_v<T, float>) return _mm512_cvtps_pd(_mm256_maskz_loadu_ps(mask, from));
  return _mm512_maskz_loadu_pd(mask, from);
#elif defined(__AVX2__)
  if constexpr (std::is_same_v<T, float>) {
    const __m128i mask = _mm_cmpgt_epi32(_mm_set1_epi32(static_cast<int>(count)), _mm_setr_epi32(0, 1, 2, 3));
    return _mm256_cvtps_pd(_mm_maskload_ps(static_cast<const float*>(from), mask));
  }
  return _mm256_maskload_pd(static_cast<const double*>(from), (__m256i)(VecMask{0, 1, 2, 3} < count));
#else
  if (count == kLanes) return load<T>(from);
  T first = 0;
  if (count == 1) std::memcpy(&first, from, sizeof first);
  return Vec{first, 0};
#endif
}

MANYFIT_INLINE void store_first(double* to, Vec x, Index count) {
  count = std::clamp<Index>(count, 0, kLanes);
#if defined(__AVX512F__)
  _mm512_mask_storeu_pd(to, static_cast<__mmask8>((1u << count) - 1), x);
#elif defined(__AVX2__)
  // AMD's processors take dozens of cycles over a masked store.
  if (count == kLanes) return store(to, x);
  if (count >= 2) _mm_storeu_pd(to, _mm256_castpd256_pd128(x));
  if (count == 1) to[0] = x[0];
  if (count == 3) to[2] = x[2];
#else
  for (int l = 0; l < count; ++l) to[l] = x[l];
#endif
}

MANYFIT_INLINE void transpose(Vec (&v)[kLanes]) {
#if defined(__AVX512F__)
  Vec a[8], b[8];
  MANYFIT_UNROLL
  for (int i = 0; i < 8; i += 2) {
    a[i] = _mm512_unpacklo_pd(v[i], v[i + 1]);
    a[i + 1] = _mm512_unpackhi_pd(v[i], v[i + 1]);
  }
  MANYFIT_UNROLL
  for (int h = 0; h < 4; ++h) {
    const int i = h / 2 * 4 + h % 2;
    b[i] = _mm512_shuffle_f64x2(a[i], a[i + 2], 0x88);
    b[i + 2] = _mm512_shuffle_f64x2(a[i], a[i + 2], 0xdd);
  }
  MANYFIT_UNROLL
  for (int i = 0; i < 4; ++i) {
    v[i] = _mm512_shuffle_f64x2(b[i], b[i + 4], 0x88);
    v[i + 4] = _mm512_shuffle_f64x2(b[i], b[i + 4], 0xdd);
  }
#elif defined(__AVX2__)
  const Vec a = _mm256_unpacklo_pd(v[0], v[1]), b = _mm256_unpackhi_pd(v[0], v[1]);
  const Vec c = _mm256_unpacklo_pd(v[2], v[3]), d = _mm256_unpackhi_pd(v[2], v[3]);
  v[0] = _mm256_permute2f128_pd(a, c, 0x20);
  v[1] = _mm256_permute2f128_pd(b, d, 0x20);
  v[2] = _mm256_permute2f128_pd(a, c, 0x31);
  v[3] = _mm256_permute2f128_pd(b, d, 0x31);
#else
  const Vec first{v[0][0], v[1][0]};
  v[1] = Vec{v[0][1], v[1][1]};
  v[0] = first;
#endif
}

// Lane l of the result is the sum of the lanes of v[l].
MANYFIT_INLINE Vec sum_each(const Vec (&v)[kLanes]) {
#if defined(__AVX512F__)
  Vec a[4];
  MANYFIT_UNROLL
  for (int i = 0; i < 4; ++i) {
    a[i] = _mm512_unpacklo_pd(v[2 * i], v[2 * i + 1]) + _mm512_unpackhi_pd(v[2 * i], v[2 * i + 1]);
  }
  const auto fold = [](Vec x, Vec y) -> Vec {
    return _mm512_shuffle_f64x2(x, y, 0x88) + _mm512_shuffle_f64x2(x, y, 0xdd);
  };
  return fold(fold(a[0], a[1]), fold(a[2], a[3]));
#elif defined(__AVX2__)
  const Vec a = _mm256_hadd_pd(v[0], v[1]), b = _mm256_hadd_pd(v[2], v[3]);
  return _mm256_permute2f128_pd(a, b, 0x20) + _mm256_permute2f128_pd(a, b, 0x31);
#else
  return Vec{v[0][0], v[1][0]} + Vec{v[0][1], v[1][1]};
#endif
}

// The vector of value(0), value(1), ..., built in registers.
template <class V = VecIndex, class Value>
MANYFIT_INLINE V per_lane(Value value) {
  return [&]<int... L>(std::integer_sequence<int, L...>)
             __attribute__((always_inline)) { return V{value(L)...}; }(std::make_integer_sequence<int, kWidth<V>>{});
}

// Lane l takes the value of lane l + by.
MANYFIT_INLINE Vec rotate(Vec x, int by) {
  return per_lane<Vec>([&](int l) { return x[(l + by) % kLanes]; });
}

MANYFIT_INLINE VecIndex lane_numbers() {
  return per_lane([](int l) { return l; });
}

MANYFIT_INLINE VecIndex load_indices(const Index* from) { return (VecIndex)load(from); }

MANYFIT_INLINE bool are_consecutive(const Index* rows) { return !any(load_indices(rows) != rows[0] + lane_numbers()); }

// to[0:count] = row rows[l] of `table` (any, count), in lane l.
template <class V>
MANYFIT_INLINE void read_rows(const double* table, const Index* rows, Index count, V* to) {
  if constexpr (kWidth<V> == 1) {
    std::copy_n(table + rows[0] * count, count, to);
  } else {
    const double* row[kLanes];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) row[l] = table + rows[l] * count;
    Vec v[kLanes];
    if (count < kLanes) {
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) v[l] = load_first(row[l], count);
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes - 1; ++l) {
        if (l < count) to[l] = v[l];
      }
      return;
    }
    for (Index end = 0; end < count;) {
      end = std::min(end + kLanes, count);  // the last vector overlaps the one before
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) v[l] = load(row[l] + end - kLanes);
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) to[end - kLanes + l] = v[l];
    }
  }
}

// The reverse of read_rows.
template <class V>
MANYFIT_INLINE void write_rows(const V* from, Index count, double* table, const Index* rows) {
  if constexpr (kWidth<V> == 1) {
    std::copy_n(from, count, table + rows[0] * count);
  } else {
    double* row[kLanes];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) row[l] = table + rows[l] * count;
    // Whether the lanes are neighbours or far apart, later fits will write here.
    const auto prefetch_later = [&](const double* written) {
      __builtin_prefetch(reinterpret_cast<void*>(reinterpret_cast<std::intptr_t>(written) + 8 * kLanes * count), 1, 2);
    };
    Vec v[kLanes];
    if (count < kLanes) {
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) v[l] = l < count ? from[l] : Vec{};
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) {
        store_first(row[l], v[l], count);
        prefetch_later(row[l]);
      }
      return;
    }
    for (Index end = 0; end < count;) {
      end = std::min(end + kLanes, count);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) v[l] = from[end - kLanes + l];
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) {
        store(row[l] + end - kLanes, v[l]);
        prefetch_later(row[l] + end - kLanes);
      }
    }
  }
}

template <class V, class T>
MANYFIT_INLINE V read_values(const T* column, const Index* rows) {
  return per_lane<V>([&](int l) { return static_cast<double>(column[rows[l]]); });
}

// An integer or boolean T takes whole numbers that it can hold.
template <class V, class T>
MANYFIT_INLINE void write_values(V x, T* column, const Index* rows) {
  if constexpr (kWidth<V> == 1) {
    column[rows[0]] = static_cast<T>(x);
  } else {
    using Stored = std::conditional_t<std::is_same_v<T, bool>, std::uint8_t, T>;
    typedef Stored Packed __attribute__((vector_size(sizeof(T) * kLanes)));
    Packed packed;
    if constexpr (std::is_same_v<T, double>) {
      packed = x;
    } else {
      packed = __builtin_convertvector(to_bits(x + 0x1p52) - to_bits(0x1p52), Packed);
    }
    if (are_consecutive(rows)) {
      std::memcpy(column + rows[0], &packed, sizeof packed);
    } else {
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) column[rows[l]] = packed[l];
    }
  }
}

}  // namespace manyfit
