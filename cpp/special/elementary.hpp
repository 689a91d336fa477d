// log, log1p and exp on vectors, to about one unit in the last place.
#pragma once

#include <numbers>

#include "runtime/vec.hpp"

namespace manyfit {

// log(2) in two parts; the first times any exponent is exact.
inline constexpr double kLog2High = 0x1.62e42fefp-1, kLog2Low = 0x1.473de6af278edp-34;

// c[0] + c[1] x + ..., for an even number of terms. The odd and the even ones make two chains, of half the latency.
template <class T, int N>
MANYFIT_INLINE Vec polynomial(const T (&c)[N], Vec x) {
  static_assert(N % 2 == 0);
  const Vec square = x * x;
  Vec odd = c[N - 1] - Vec{}, even = c[N - 2] - Vec{};
  MANYFIT_UNROLL
  for (int j = N - 4; j >= 0; j -= 2) {
    odd = mul_add(odd, square, c[j + 1] - Vec{});
    even = mul_add(even, square, c[j] - Vec{});
  }
  return mul_add(odd, x, even);
}

// For finite, normal x > 0.
inline Vec log(Vec x) {
  // x = 2^e * f with f in [sqrt(1/2), sqrt(2)), and log f = 2 atanh((f - 1) / (f + 1)).
  const std::uint64_t lowest = to_bits(std::numbers::sqrt2 / 2), one = to_bits(1.0);
  const VecBits biased = (to_bits(x) + (one - lowest)) >> 52;
  const Vec e = from_bits(biased | to_bits(0x1p52)) - (0x1p52 + 1023);
  const Vec f = from_bits(to_bits(x) + one - (biased << 52));
  const Vec s = (f - 1.0) / (f + 1.0), s2 = s * s;
  constexpr double kSeries[] = {2.0 / 3,  2.0 / 5,  2.0 / 7,  2.0 / 9,  2.0 / 11,
                                2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19, 2.0 / 21};
  const Vec series = polynomial(kSeries, s2);
  return mul_add(e, splat(kLog2High), (s + s) + mul_add(s * s2, series, e * kLog2Low));
}

// For finite x > -1.
inline Vec log1p(Vec x) {
  const Vec sum = 1.0 + x;
  return log(sum) + (x - (sum - 1.0)) / sum;
}

// The sum of the logarithms of up to 1,000 normal numbers > 0, for the price of one.
class LogSum {
 public:
  MANYFIT_INLINE void add(Vec x) {
    const Vec unit = binary_unit(x);
    fractions_ *= x * unit_reciprocal(unit);
    exponents_ += from_bits(to_bits(unit) >> 52 | to_bits(0x1p52)) - (0x1p52 + 1023);
  }
  Vec value() const { return mul_add(exponents_, splat(std::numbers::ln2), log(fractions_)); }

 private:
  Vec fractions_ = splat(1), exponents_{};
};

// For x < 709, down through the subnormal numbers to 0.
inline Vec exp(Vec x) {
  constexpr double kRounder = 0x1.8p52;
  x = max(splat(-760), x);
  const Vec shifted = mul_add(x, splat(std::numbers::log2e), splat(kRounder)), e = shifted - kRounder;
  const Vec r = mul_add(e, splat(-kLog2Low), mul_add(e, splat(-kLog2High), x));
  // 1 / 2!, ..., 1 / 13!
  constexpr double kSeries[] = {1.0 / 2,       1.0 / 6,        1.0 / 24,        1.0 / 120,
                                1.0 / 720,     1.0 / 5040,     1.0 / 40320,     1.0 / 362880,
                                1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};
  const Vec series = 1.0 + mul_add(r * r, polynomial(kSeries, r), r);
  // 2^e in two steps, since it may itself be subnormal.
  const VecMask low = e < -900.0;
  const VecBits exponent = to_bits(shifted + keep(low, splat(200))) + 1023;
  return series * from_bits(exponent << 52) * select(low, splat(0x1p-200), splat(1));
}

}  // namespace manyfit
