// A fit with its intercept taken out: what penalties and searches work on.
#pragma once

#include <vector>

#include "linalg/columns.hpp"

namespace manyfit {

// How to get back to the caller's units. Arrays run over the columns of [X y].
template <class V>
struct Scales {
  std::vector<V> unit;    // the power of two that the column was divided by
  std::vector<V> mean;    // 0 without an intercept
  std::vector<V> factor;  // a penalty acts on factor[j] * unit[y] times the coefficient in these units
  V nobs{}, weight{}, log_weight{};
  V status{};  // nonzero for a fit that has no estimates; its columns are then zeros
};

// |a[p] - sum of b[j] * a[j]|^2 is the residual sum of squares at slopes b. The rows are a triangle's or the fit's own.
template <class V>
struct Centred : Scales<V> {
  Columns<V> a;

  Index predictors() const { return a.count - 1; }
  Index rows() const { return a.length; }
  const V* response() const { return a[a.count - 1]; }
};

}  // namespace manyfit
