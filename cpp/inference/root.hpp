// A fit's root and null space in the lanes, and what they say of a combination of the coefficients.
//
// Both are in shifted coordinates, those of the columns less `origin`, where a large mean costs no digits. Whitened
// coordinates are those after the root, in which the classical covariance is a multiple of the identity.
#pragma once

#include "inference/sources.hpp"
#include "layouts/triangles.hpp"
#include "linalg/norm.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {

// Entry `column` of each lane's row of a table of flags.
template <class V>
MANYFIT_INLINE Mask<V> read_flags(const bool* table, const Index* fits, Index width = 1, Index column = 0) {
  return per_lane<V>([&](int l) { return static_cast<double>(table[fits[l] * width + column]); }) > 0.0;
}

template <class V>
MANYFIT_INLINE Mask<V> is_needed(const Combinations& combinations, Index row, const Index* fits) {
  return combinations.needed ? read_flags<V>(combinations.needed, fits, combinations.count, row) : invert(Mask<V>{});
}

template <class V>
MANYFIT_INLINE V or_nan(Mask<V> known, V value) {
  return select(known, value, splat<V>(kNaN));
}

// c . x, for the numbers c of a combination. Its zeros hide whatever is in x.
template <class V>
MANYFIT_INLINE V combine(const double* c, const V* x, Index k) {
  V sum{};
  for (Index i = 0; i < k; ++i) {
    if (c[i] != 0) sum = mul_add(splat<V>(c[i]), x[i], sum);
  }
  return sum;
}

// With 0 for those that are aliased.
template <class V>
MANYFIT_INLINE void read_coefficients(const double* table, const Index* fits, Index k, V* coef) {
  read_rows<V>(table, fits, k, coef);
  for (Index i = 0; i < k; ++i) coef[i] = keep(coef[i] == coef[i], coef[i]);
}

template <class V>
class Root {
 public:
  explicit Root(const RootSource& source)
      : k(source.k),
        columns(k, k),
        null(source.model ? k : 0, k),
        origin(k),
        null_tolerance(k),
        is_shifted(source.model && source.model->intercept && source.model->method != Method::kSvd),
        tolerance_(source.model ? source.model->tolerance.data() + source.model->first() : nullptr),
        shifted_(k) {}

  // whitened[0:k] = F' c.
  MANYFIT_INLINE void whiten(const double* c, V* whitened) const { apply(columns, c, whitened); }

  // How far each null vector moves the combination.
  void along_null(const double* c, V* moves) const { apply(null, c, moves); }

  // The intercept's part of a change of the coefficients, in the caller's coordinates. The others are the same in both.
  MANYFIT_INLINE V unshifted_first(const V* direction) const {
    V first = direction[0];
    for (Index i = 1; is_shifted && i < k; ++i) first = mul_add(-direction[i], origin[i], first);
    return first;
  }

  // whitened[0:k] = F' times coefficient i alone.
  MANYFIT_INLINE void whiten_coefficient(Index i, V* whitened) const {
    for (Index j = 0; j < k; ++j) whitened[j] = i == 0 ? unshifted_first(columns[j]) : columns[j][i];
  }

  // The move along null vector j that may be rounding. The rank decision takes X times it for zero up to a tolerance,
  // which leaves the combination uncertain by that times its standard error at unit scale.
  V null_noise(Index j, const double* c, V unit_se) const {
    V noise = null_tolerance[j] * unit_se;
    for (Index i = 0; i < k; ++i) {
      if (c[i] != 0) noise += abs(i == 0 ? unshifted_first(null[j]) : null[j][i]) * (tolerance_[i] * abs(c[i]));
    }
    return noise;
  }

  // Whether the combination is orthogonal to every null vector. `scratch` is (k,).
  Mask<V> is_estimable(const double* c, V* scratch) const {
    Mask<V> estimable = invert(Mask<V>{});
    if (!has_null) return estimable;
    whiten(c, scratch);
    const V unit_se = safe_norm(scratch, k);
    along_null(c, scratch);
    for (Index j = 0; j < k; ++j) {
      if (any(scratch[j] != 0.0)) estimable &= (scratch[j] == 0.0) | (abs(scratch[j]) <= null_noise(j, c, unit_se));
    }
    return estimable;
  }

  Mask<V> has_null_vector(Index j) const {
    Mask<V> found{};
    for (Index i = 0; has_null && i < k; ++i) found |= null[j][i] != 0.0;
    return found;
  }

  const Index k;
  Matrix<V> columns;  // columns[j] is column j of F
  Matrix<V> null;     // null[j] is a direction that the rows do not determine, or zeros
  Buffer<V> origin;   // from entry 1 on, if is_shifted
  Buffer<V> null_tolerance;
  const bool is_shifted;
  bool has_null = false;  // in any lane; if not, `null` and its tolerances are not filled

 private:
  MANYFIT_INLINE void apply(MatrixView<V> directions, const double* c, V* products) const {
    if (!is_shifted || c[0] == 0) {
      for (Index j = 0; j < k; ++j) products[j] = V{};
      for (Index i = 0; i < k; ++i) {
        if (c[i] == 0) continue;
        for (Index j = 0; j < k; ++j) products[j] = mul_add(splat<V>(c[i]), directions[j][i], products[j]);
      }
      return;
    }
    shifted_[0] = splat<V>(c[0]);
    for (Index i = 1; i < k; ++i) shifted_[i] = c[i] - c[0] * origin[i];
    for (Index j = 0; j < k; ++j) products[j] = inner_product<V>(directions[j], shifted_, k);
  }

  const double* tolerance_;  // of the rank rule, for each coefficient
  Buffer<V> shifted_;
};

// The part of a statistic that one thread owns. On a shared design, prepare() is seldom called again.
template <class V>
struct RootSink {
  virtual ~RootSink() = default;

  // Does the work that depends on the design alone. It may overwrite the root.
  virtual void prepare(Root<V>& root, const Index* fits) = 0;
  virtual void take(const Index* fits) = 0;
};

using Statistic = SinkMakers<RootSink>;

void for_each_root(const RootSource& source, const Statistic& statistic, Job& job);

}  // namespace manyfit
