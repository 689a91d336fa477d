// log, log1p and exp on vectors, to about one unit in the last place.
#pragma once

#include <numbers>

#include "runtime/vec.hpp"

namespace manyfit {

// log(2) in two parts; the first times any exponent is exact.
inline constexpr double kLog2High = 0x1.62e42fefp-1, kLog2Low = 0x1.473de6af278edp-34;

// For finite, normal x > 0.
inline Vec log(Vec x) {
  // x = 2^e * f with f in [sqrt(1/2), sqrt(2)), and log f = 2 atanh((f - 1) / (f + 1)).
  const std::uint64_t lowest = to_bits(std::numbers::sqrt2 / 2), one = to_bits(1.0);
  const VecBits biased = (to_bits(x) + (one - lowest)) >> 52;
  const Vec e = from_bits(biased | to_bits(0x1p52)) - (0x1p52 + 1023);
  const Vec f = from_bits(to_bits(x) + one - (biased << 52));
  const Vec s = (f - 1.0) / (f + 1.0), s2 = s * s;
  Vec series = splat(2.0 / 21);
  MANYFIT_UNROLL
  for (int n = 19; n >= 3; n -= 2) series = mul_add(series, s2, splat(2.0 / n));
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
  double factorial = 6227020800;  // 13!
  Vec series = splat(1 / factorial);
  MANYFIT_UNROLL
  for (int n = 13; n >= 1; --n) series = mul_add(series, r, splat(1 / (factorial /= n)));
  // 2^e in two steps, since it may itself be subnormal.
  const VecMask low = e < -900.0;
  const VecBits exponent = to_bits(shifted + keep(low, splat(200))) + 1023;
  return series * from_bits(exponent << 52) * select(low, splat(0x1p-200), splat(1));
}

}  // namespace manyfit
