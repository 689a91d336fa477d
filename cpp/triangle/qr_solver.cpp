#include "triangle/qr_solver.hpp"

namespace manyfit {

template <class V>
void QrSolver<V>::load(const Triangle<V>& triangle) {
  nobs = triangle.nobs;
  repeats_design = has_design_of(triangle);
  if (!repeats_design) {
    repeatable_ = triangle.repeats_design;
    design_nobs_ = nobs;
    drops_.clear();
    absorbed_.forget();
  }
  with_size<kMostUnrolledInSolver<V>>(y, [&](auto last) { load_sized(triangle, last); });
  if (!model.intercept) take_out_ones();
}

template <class V>
void QrSolver<V>::solve_loaded() {
  if (repeats_design) {
    for (Index drop = model.first(); drop < std::ssize(drops_); ++drop) drop_from_response(drop);
  }
  with_size<kMostUnrolledInSolver<V>>(y, [&](auto last) {
    if (!repeats_design) apply_rank_rule(last);
    back_substitute(last);
  });
}

template <class V>
MANYFIT_INLINE void QrSolver<V>::load_sized(const Triangle<V>& triangle, auto last) {
  if (!repeats_design) {
    has_constant = Mask<V>{};
    V total{};
    for_each_below(last, [&](auto c) __attribute__((always_inline)) {
      load_column(triangle, c, last);
      total += square[c];
    });
    design_finite = is_finite(total);
  }
  load_column(triangle, last, last);
  finite = design_finite & is_finite(square[last]);
}

template <class V>
MANYFIT_INLINE void QrSolver<V>::load_column(const Triangle<V>& triangle, auto column, auto last) {
  const Index c = column;
  if (c < 0) __builtin_unreachable();  // or GCC 12 warns of a loop that it imagines
  const MatrixView<V> from = triangle.r.with_columns(last + 1), to = r.with_columns(last + 1);
  V peak = abs(triangle.shift[c] * from[0][0]);
  for (Index i = 0; i <= c; ++i) peak = max(abs(from[i][c]), peak);
  const V own_unit = binary_unit(peak), scale = unit_reciprocal(own_unit);
  unit[c] = own_unit;
  const V own_shift = triangle.shift[c] * unit[0] * scale, top = from[0][c] * scale;
  shift[c] = own_shift;
  to[0][c] = top;
  if (c == 0) ones_norm_ = top;
  V sum{};
  for (Index i = 1; i <= c; ++i) {
    const V entry = from[i][c] * scale;
    to[i][c] = entry;
    sum = mul_add(entry, entry, sum);
  }
  const V unshifted = mul_add(own_shift, ones_norm_, top), whole = mul_add(unshifted, unshifted, sum);
  square[c] = whole;
  // Centring leaves about eps^2 of a constant column's norm; one that differs in one bit of one row keeps more.
  const Mask<V> constant = sum < kConstantSquareShare * whole;
  centred_square[c] = keep(invert(constant), sum);
  if (c > 0 && any(constant)) [[unlikely]] {
    for (Index i = 1; i <= c; ++i) to[i][c] = keep(invert(constant), to[i][c]);
    if (c < last) has_constant |= constant;
  }
}

template <class V>
void QrSolver<V>::take_out_ones() {
  for (Index c = repeats_design ? y : 1; c < size; ++c) {
    r[0][c] = mul_add(std::exchange(shift[c], V{}), ones_norm_, r[0][c]);
  }
  if (repeats_design) return drop_from_response(0);
  drop_column(0, invert(Mask<V>{}), invert(Mask<V>{}));
}

template <class V>
MANYFIT_INLINE void QrSolver<V>::apply_rank_rule(auto last) {
  const MatrixView<V> upper = r.with_columns(last + 1), columns = inverse.with_columns(last + 1);
  for (Index c = 0; c < last; ++c) rank_tolerance_[c] = model.tolerance[c] * sqrt(square[c]);
  const V rows = nobs;
  V found{};
  for_each_below(last, [&](Index j) __attribute__((always_inline)) {
    job_.periodic_checkpoint(j);
    V* column = columns[j];
    if (!any(found < rows)) [[unlikely]] {  // the rows are used up
      std::fill_n(column, j + 1, V{});
      std::fill(upper[j] + j, upper[j] + size, V{});
      kept[j] = variance[j] = V{};
      repeatable_ = false;
      return;
    }
    V unshifted;
    solve_leading<V>(upper, columns, j, column);
    const V bound = rounding_bound(j, column, unshifted);
    const Mask<V> aliased = (upper[j][j] <= bound) | (found >= rows);
    // With as many kept columns as rows, all that is left of this one's row is rounding.
    if (any(aliased) && j >= model.first()) drop_column(j, aliased, found < rows);
    kept[j] = keep(invert(aliased), splat<V>(1));
    found += kept[j];
    const V inv_pivot = keep(invert(aliased), 1.0 / upper[j][j]);
    column[j] = inv_pivot;
    variance[j] = inv_pivot * inv_pivot;
    if (j == 0) return;
    column[0] *= -inv_pivot;
    unshifted *= inv_pivot;
    variance[0] = mul_add(unshifted, unshifted, variance[0]);
    for (Index i = 1; i < j; ++i) {
      column[i] *= -inv_pivot;
      variance[i] = mul_add(column[i], column[i], variance[i]);
    }
  });
  rank = found;
}

template <class V>
MANYFIT_INLINE void QrSolver<V>::back_substitute(auto last) {
  const MatrixView<V> upper = r.with_columns(last + 1), columns = inverse.with_columns(last + 1);
  residual = keep(rank < nobs, upper[last][last]);
  V intercept = shift[last];
  for_each_below(last, [&](Index later) __attribute__((always_inline)) {
    const Index j = last - 1 - later;
    V sum = upper[j][last];
    for (Index c = last - 1; c > j; --c) sum = mul_add(-upper[j][c], coef[c], sum);
    coef[j] = sum * columns[j][j];
    intercept = mul_add(-shift[j], coef[j], intercept);
  });
  coef[0] += intercept;
}

// Deletes column j. Where also `folded`, the rest of row j is absorbed into the later columns as a row of data.
template <class V>
__attribute__((noinline)) void QrSolver<V>::drop_column(Index j, Mask<V> where, Mask<V> folded) {
  folded &= where;  // here, since GCC 12 crashes for SSE2 if the caller joins them
  for (Index c = j; c < y; ++c) {
    spare_row_[c] = keep(folded, r[j][c]);
    r[j][c] = keep(invert(where), r[j][c]);
  }
  absorbed_.absorb_design(r, j + 1, spare_row_);
  drops_.push_back({where, folded, j});
  drop_from_response(std::ssize(drops_) - 1);
}

template <class V>
void QrSolver<V>::drop_from_response(Index number) {
  const Drop& drop = drops_[number];
  const V value = r[drop.column][y];
  r[drop.column][y] = keep(invert(drop.where), value);
  absorbed_.absorb_response(r, number, keep(drop.folded, value));
}

template class QrSolver<Vec>;
template class QrSolver<double>;

}  // namespace manyfit
