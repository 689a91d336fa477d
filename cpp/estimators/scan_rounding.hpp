// Columns rounded to small integers, whose products are exact and several times quicker than those of doubles.
#pragma once

#include "layouts/shared/stream.hpp"
#include "runtime/small_integers.hpp"

namespace manyfit {

// Products are summed in integers over a segment of this many words of rows, and the segments in floats.
inline constexpr Index kSegmentWords = 64;

// A precision says how rows are packed. Each two rows of a word have a sum of their own. Over a segment, the
// values that go to one sum have a norm of at most kMostNorm before rounding, which adds at most sqrt(128) / 2. So by
// the Cauchy-Schwarz inequality the sum fits its type at the end, even if it wraps on the way.
struct BytePrecision {
  static constexpr int kRowsPerWord = 4;
  static constexpr double kMostNorm = 175;  // 181^2 < 2^15
  // The instruction takes one unsigned factor, and two products of 255 and 64 are the most that it can add.
  static constexpr int kCandidateOffset = 128, kMostCandidate = 127, kMostResponse = 64;

  using Sums = VecHalfWords;
  MANYFIT_INLINE static Sums multiply(VecWords x, VecWords y) { return multiply_bytes(x, y); }
  MANYFIT_INLINE static VecWords total(Sums sums) { return multiply_halves((VecWords)sums, VecWords{} + 0x10001); }
};

struct HalfWordPrecision {
  static constexpr int kRowsPerWord = 2;
  static constexpr double kMostNorm = 32'000;
  static constexpr int kCandidateOffset = 0, kMostCandidate = 32'000, kMostResponse = 32'000;

  using Sums = VecWords;
  MANYFIT_INLINE static Sums multiply(VecWords x, VecWords y) { return multiply_halves(x, y); }
  MANYFIT_INLINE static VecWords total(Sums sums) { return sums; }
};

// A column of norm 1 is `step` times its integers, plus a column whose norm is `error`.
struct Rounding {
  Vec step, error;
};

// Rounds a packet of columns of norm 1 or 0, to integers of at most `most` in magnitude. `values` fills its `words`.
// put(word, packed) takes the integers, plus `offset`, in the low half of each lane.
template <class Precision, class Put>
Rounding round_columns(const Vec* values, Index words, int most, int offset, Put put) {
  constexpr int R = Precision::kRowsPerWord, kBits = 32 / R;
  Vec peak{}, most_square{};
  for (Index first = 0; first < words; first += kSegmentWords) {
    Vec squares[R] = {}, peaks[R] = {};
    for (Index word = first; word < std::min(words, first + kSegmentWords); ++word) {
      MANYFIT_UNROLL
      for (int r = 0; r < R; ++r) {
        const Vec value = values[word * R + r];
        squares[r] = mul_add(value, value, squares[r]);
        peaks[r] = max_magnitude(value, peaks[r]);
      }
    }
    for (int r = 0; r < R; r += 2) {
      most_square = max(squares[r] + squares[r + 1], most_square);
      peak = max(max(peaks[r], peaks[r + 1]), peak);
    }
  }
  const Vec step = max(sqrt(most_square) / Precision::kMostNorm, peak / static_cast<double>(most));
  const Vec scale = keep(step > 0.0, 1.0 / step);
  const Vec magic = splat(0x1.8p52 + offset);  // a sum with it is rounded to an integer, which its low bits hold
  Vec errors[R] = {}, error{};
  for (Index word = 0; word < words; ++word) {
    VecBits packed{};
    MANYFIT_UNROLL
    for (int r = 0; r < R; ++r) {
      const Vec scaled = values[word * R + r] * scale, sum = scaled + magic, lost = scaled - (sum - magic);
      errors[r] = mul_add(lost, lost, errors[r]);
      packed |= (to_bits(sum) & ((1u << kBits) - 1)) << r * kBits;
    }
    put(word, packed);
  }
  for (const Vec part : errors) error += part;
  return {step, sqrt(error) * step};
}

// The words of kStreamPackets vectors of candidates, row by row.
using CandidateWords = VecWords[kStreamPackets];

// The words of Panels::kWidth responses. Each segment starts with one more row, from which its sums start: that takes
// out what the candidates' offset will add.
using ResponseWords = std::int32_t[Panels::kWidth];

using RoundedProducts = VecFloats[Panels::kWidth][kStreamPackets];

template <class Precision>
void multiply_rounded(const CandidateWords* x, const ResponseWords* y, Index words, RoundedProducts& products) {
  using Sums = typename Precision::Sums;
  constexpr int S = kStreamPackets, T = Panels::kWidth / 2;  // additions are quick, so a few sums hide their latency
  std::memset(products, 0, sizeof products);
  for (Index first = 0; first < words; first += kSegmentWords, x += kSegmentWords, y += kSegmentWords + 1) {
    const Index count = std::min(kSegmentWords, words - first);
    for (int half = 0; half < Panels::kWidth; half += T) {
      Sums sums[T][S];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        MANYFIT_UNROLL
        for (int s = 0; s < S; ++s) sums[t][s] = (Sums)(VecWords{} + y[0][half + t]);
      }
#pragma GCC unroll 2
      for (Index i = 0; i < count; ++i) {
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) {
          MANYFIT_UNROLL
          for (int s = 0; s < S; ++s) sums[t][s] += Precision::multiply(x[i][s], VecWords{} + y[i + 1][half + t]);
        }
      }
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        MANYFIT_UNROLL
        for (int s = 0; s < S; ++s) {
          products[half + t][s] += __builtin_convertvector(Precision::total(sums[t][s]), VecFloats);
        }
      }
    }
  }
}

}  // namespace manyfit
