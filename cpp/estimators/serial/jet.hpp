// A function's first three Taylor coefficients at a point. Arithmetic on them carries the derivatives along.
#pragma once

#include "special/elementary.hpp"

namespace manyfit {

struct Jet {
  Vec value, slope, bend;  // the last is half the second derivative
};

MANYFIT_INLINE Vec value_of(Vec x) { return x; }
MANYFIT_INLINE Vec value_of(const Jet& x) { return x.value; }

// A Vec is the value alone.
template <class Number>
MANYFIT_INLINE Number as_number(const Jet& x) {
  if constexpr (std::is_same_v<Number, Jet>) {
    return x;
  } else {
    return x.value;
  }
}

template <class Number>
MANYFIT_INLINE Number constant_number(Vec value) {
  return as_number<Number>({value, Vec{}, Vec{}});
}

MANYFIT_INLINE Jet operator-(const Jet& a) { return {-a.value, -a.slope, -a.bend}; }
MANYFIT_INLINE Jet operator+(const Jet& a, const Jet& b) {
  return {a.value + b.value, a.slope + b.slope, a.bend + b.bend};
}
MANYFIT_INLINE Jet operator*(const Jet& a, Vec b) { return {a.value * b, a.slope * b, a.bend * b}; }

MANYFIT_INLINE Jet mul_add(const Jet& a, Vec b, const Jet& c) {
  return {mul_add(a.value, b, c.value), mul_add(a.slope, b, c.slope), mul_add(a.bend, b, c.bend)};
}

MANYFIT_INLINE Jet mul_add(const Jet& a, const Jet& b, const Jet& c) {
  const Jet first = mul_add(a, b.value, c);
  return {first.value, mul_add(a.value, b.slope, first.slope),
          mul_add(a.value, b.bend, mul_add(a.slope, b.slope, first.bend))};
}

MANYFIT_INLINE Jet operator*(const Jet& a, const Jet& b) { return mul_add(a, b, Jet{}); }

MANYFIT_INLINE Jet select(VecMask where, const Jet& a, const Jet& b) {
  return {select(where, a.value, b.value), select(where, a.slope, b.slope), select(where, a.bend, b.bend)};
}

MANYFIT_INLINE Vec reciprocal(Vec x) { return 1.0 / x; }
MANYFIT_INLINE Jet reciprocal(const Jet& x) {
  const Vec inverse = 1.0 / x.value, rate = x.slope * inverse;
  return {inverse, -rate * inverse, (rate * rate - x.bend * inverse) * inverse};
}

inline Jet log(const Jet& x) {
  const Vec inverse = 1.0 / x.value, rate = x.slope * inverse;
  return {log(x.value), rate, x.bend * inverse - 0.5 * rate * rate};
}

}  // namespace manyfit
