// Householder QR of a block of rows stacked under an upper triangle: [R; A] -> [R'; 0].
//
// The reflections keep R's diagonal nonnegative, and rows of zeros change no bit of it, so they are free
// padding. Nonzero columns must have norms between about kSmallestToSquare and kLargestToSquare.
#pragma once

#include "linalg/matrix.hpp"
#include "linalg/thresholds.hpp"
#include "runtime/pool.hpp"
#include "runtime/prefetch.hpp"

namespace manyfit {

// Columns that one loop over the rows serves: each needs two registers.
inline constexpr int kColumnTile = kRegisters == 32 ? 8 : 6;

// Folds a column, of squared norm `square`, into the diagonal entry above it.
template <class V>
struct Reflector {
  V diagonal;  // the new one
  V inv_diagonal, inv_sum, growth;

  MANYFIT_INLINE Reflector(V before, V square) {
    const Mask<V> active = invert(square < kNegligibleSquare);  // NaN must spread
    const V after = sqrt(mul_add(before, before, square));
    diagonal = select(active, after, before);
    inv_diagonal = keep(active, 1.0 / after);
    inv_sum = keep(active, 1.0 / (before + after));
    growth = square * inv_sum;
  }

  // Updates another column's entry of R, given that column's product with the folded one, and returns the
  // multiple of the folded column to add to it.
  MANYFIT_INLINE V apply(V& entry, V dot) const {
    const V before = entry;
    entry = mul_add(mul_add(-before, growth, dot), inv_diagonal, before);
    return -(before + entry) * inv_sum;
  }
};

// totals[0:T] = the sums that visit(row, sums) builds up over the rows of `a`.
// Narrow tiles alternate between two sets of sums to hide the latency.
template <int T, class V, class Row>
MANYFIT_INLINE void sum_over_rows(MatrixView<Vec> a, Index rows, V* totals, Prefetch& prefetch, Row&& visit) {
  const std::intptr_t *line = prefetch.take(rows), *end = line + rows;
  Vec* row = a.data;
  Vec even[T] = {};
  if constexpr (2 * T <= kColumnTile) {
    Vec odd[T] = {};
    for (; line + 1 < end; line += 2, row += 2 * a.stride) {
      prefetch_line(line[0]);
      visit(row, even);
      prefetch_line(line[1]);
      visit(row + a.stride, odd);
    }
    if (line < end) {
      prefetch_line(*line);
      visit(row, even);
    }
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) even[t] += odd[t];
  } else {
    for (; line < end; ++line, row += a.stride) {
      prefetch_line(*line);
      visit(row, even);
    }
  }
  pool_into(even, totals);
}

namespace detail {

// Adds multiples of column j to T columns from `first`, and takes their products with column j + 1 on the
// way.
template <int T, bool HoldsNext, class V>
MANYFIT_INLINE void reflect_tile(MatrixView<Vec> a, Index rows, Index j, Index first, const V* multiples, V* dots,
                                 Prefetch& prefetch) {
  Vec multiple[T];
  MANYFIT_UNROLL
  for (int t = 0; t < T; ++t) multiple[t] = spread(multiples[first + t]);
  const Index back = HoldsNext ? -1 : j - first;
  sum_over_rows<T>(a.corner(0, first), rows, dots + first, prefetch,
                   [&](Vec* row, Vec* sums) __attribute__((always_inline)) {
                     const Vec folded = row[back];
                     Vec next = HoldsNext ? Vec{} : row[back + 1];
                     MANYFIT_UNROLL
                     for (int t = 0; t < T; ++t) {
                       const Vec value = row[t] = mul_add(multiple[t], folded, row[t]);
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
    sum_over_rows<T>(a.corner(0, first), rows, dots + first, prefetch,
                     [&](Vec* row, Vec* sums) __attribute__((always_inline)) {
                       MANYFIT_UNROLL
                       for (int t = 0; t < T; ++t) sums[t] = mul_add(row[j - first], row[t], sums[t]);
                     });
  });
}

// r: (columns, columns); a: (rows, columns), overwritten; `dots` holds column_products for column 0;
// `multiples` is (columns,) scratch.
template <class V>
void absorb_rows(MatrixView<V> r, MatrixView<Vec> a, Index rows, Index columns, V* __restrict dots,
                 V* __restrict multiples, Prefetch& prefetch) {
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

}  // namespace manyfit
