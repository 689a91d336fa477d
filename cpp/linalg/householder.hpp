// Householder QR of a block of rows stacked under an upper triangle: [R; A] -> [R'; 0].
//
// The reflections keep R's diagonal nonnegative, and rows of zeros change no bit of it, so they are free padding.
// Nonzero columns must have norms within about 1e-100 to 1e100.
#pragma once

#include "linalg/matrix.hpp"
#include "runtime/pool.hpp"
#include "runtime/prefetch.hpp"

namespace manyfit {

// Squares under this have lost digits to underflow; they are rounding left over from dependent columns.
inline constexpr double kNegligibleSquare = 1e-280;

// Columns that one loop over the rows serves: each needs two registers.
inline constexpr int kColumnTile = kRegisters == 32 ? 8 : 6;

// Folds a column, of squared norm `square`, into the diagonal entry above it.
template <class V>
struct Reflector {
  V diagonal;  // the new one
  V by_diagonal, by_sum, growth;

  MANYFIT_INLINE Reflector(V before, V square) {
    const Mask<V> active = invert(square < kNegligibleSquare);  // NaN must spread
    const V after = sqrt(mul_add(before, before, square));
    diagonal = select(active, after, before);
    by_diagonal = keep(active, 1.0 / after);
    by_sum = keep(active, 1.0 / (before + after));
    growth = square * by_sum;
  }

  // Updates another column's entry of R, given that column's product with the folded one, and returns the
  // multiple of the folded column to add to it.
  MANYFIT_INLINE V apply(V& entry, V dot) const {
    const V before = entry;
    entry = mul_add(mul_add(-before, growth, dot), by_diagonal, before);
    return -(before + entry) * by_sum;
  }
};

namespace detail {

// Calls row(i, sums) for each row. Narrow tiles alternate between two sets of sums to hide the latency.
template <int T, class V, class Row>
MANYFIT_INLINE void sum_over_rows(Index rows, V* dots, Prefetch& ahead, Row&& row) {
  Prefetch prefetch = ahead;
  Vec even[T] = {};
  Index i = 0;
  if constexpr (2 * T <= kColumnTile) {
    Vec odd[T] = {};
    for (; i + 1 < rows; i += 2) {
      prefetch.step();
      row(i, even);
      row(i + 1, odd);
    }
    if (i < rows) row(i, even);
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) even[t] += odd[t];
  } else {
    for (; i < rows; ++i) {
      prefetch.step();
      row(i, even);
    }
  }
  pool_into(even, dots);
  ahead = prefetch;
}

// Adds multiples of column j to T columns from `first`, and takes their products with column j + 1 on the way.
template <int T, bool HoldsNext, class V>
MANYFIT_INLINE void reflect_tile(MatrixView<Vec> a, Index rows, Index j, Index first, const V* multiples,
                                 V* dots, Prefetch& prefetch) {
  Vec multiple[T];
  MANYFIT_UNROLL
  for (int t = 0; t < T; ++t) multiple[t] = spread(multiples[first + t]);
  sum_over_rows<T>(rows, dots + first, prefetch, [&](Index i, Vec* sums) __attribute__((always_inline)) {
    Vec* row = a[i];
    const Vec folded = row[j];
    Vec next = HoldsNext ? Vec{} : row[j + 1];
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) {
      const Vec value = row[first + t] = mul_add(multiple[t], folded, row[first + t]);
      if (HoldsNext && t == 0) next = value;
      sums[t] = mul_add(next, value, sums[t]);
    }
  });
}

}  // namespace detail

// dots[c] = column j times column c of `a`, for c in [j, columns). `dots` has kLanes spare entries.
template <class V>
void column_products(MatrixView<Vec> a, Index rows, Index j, Index columns, V* dots, Prefetch& prefetch) {
  for_tiles<kColumnTile>(j, columns, [&](auto width, Index first) __attribute__((always_inline)) {
    constexpr int T = width;
    detail::sum_over_rows<T>(rows, dots + first, prefetch, [&](Index i, Vec* sums) __attribute__((always_inline)) {
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) sums[t] = mul_add(a[i][j], a[i][first + t], sums[t]);
    });
  });
}

constexpr Index absorb_scratch(Index columns) { return 2 * columns + kLanes; }

// r: (columns, columns), a: (rows, columns) and overwritten, scratch: (absorb_scratch(columns),).
template <class V>
void absorb_rows(MatrixView<V> r, MatrixView<Vec> a, Index rows, Index columns, V* scratch, Prefetch& prefetch) {
  V* __restrict multiples = scratch;
  V* __restrict dots = scratch + columns;
  column_products(a, rows, 0, columns, dots, prefetch);
  for (Index j = 0; j < columns; ++j) {
    V* __restrict top = r[j];
    const Reflector<V> reflector(top[j], dots[j]);
    top[j] = reflector.diagonal;
    for (Index c = j + 1; c < columns; ++c) multiples[c] = reflector.apply(top[c], dots[c]);
    for_tiles<kColumnTile>(j + 1, columns, [&](auto width, Index first) __attribute__((always_inline)) {
      if (first == j + 1) {
        detail::reflect_tile<width, true>(a, rows, j, first, multiples, dots, prefetch);
      } else {
        detail::reflect_tile<width, false>(a, rows, j, first, multiples, dots, prefetch);
      }
    });
  }
}

// The same for one row, which is overwritten.
template <class V>
void absorb_row(MatrixView<V> r, V* __restrict row, Index columns) {
  for (Index j = 0; j < columns; ++j) {
    const V folded = row[j];
    if (!any(folded != 0.0)) continue;
    V* __restrict top = r[j];
    const Reflector<V> reflector(top[j], folded * folded);
    top[j] = reflector.diagonal;
    for (Index c = j + 1; c < columns; ++c) row[c] = mul_add(reflector.apply(top[c], folded * row[c]), folded, row[c]);
  }
}

}  // namespace manyfit
