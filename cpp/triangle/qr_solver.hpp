// The rank rule and the least-squares solution of a triangle.
//
// Every step is the same arithmetic for V = Vec and V = double, so a stored triangle solved again reaches the
// same decisions on either route.
#pragma once

#include "linalg/householder.hpp"
#include "linalg/thresholds.hpp"
#include "linalg/triangular.hpp"
#include "runtime/job.hpp"
#include "triangle/absorbed_rows.hpp"
#include "triangle/model.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

// Arrays are indexed by column of [1 X y]. Each column is divided by a power of two, `unit`, that brings it
// to about 1, and everything here is in those units.
template <class V>
class QrSolver {
 public:
  QrSolver(const Model& of, Job& job)
      : model(of),
        size(of.size()),
        y(size - 1),
        r(size, size),
        inverse(size, size),
        job_(job),
        memory_(9 * size),
        absorbed_(size) {
    V* next = memory_;
    for (V** array :
         {&unit, &shift, &centred_square, &square, &coef, &variance, &kept, &rank_tolerance_, &spare_row_}) {
      *array = std::exchange(next, next + size);
    }
  }

  void solve(const Triangle<V>& triangle) {
    load(triangle);
    solve_loaded();
  }

  // Whether the last solution serves for all but y's column, in the lanes that have rows.
  bool has_design_of(const Triangle<V>& triangle) const {
    return repeatable_ && triangle.repeats_design && !any((triangle.nobs > 0.0) & (triangle.nobs != design_nobs_));
  }

  // Fills `r` with the triangle of the model's own columns, from row and column model.first().
  void load(const Triangle<V>& triangle) {
    nobs = triangle.nobs;
    repeats_design = has_design_of(triangle);
    if (!repeats_design) {
      repeatable_ = triangle.repeats_design;
      design_nobs_ = nobs;
      load_design(triangle);
    }
    load_column(triangle, y);
    finite = design_finite & is_finite(square[y]);
    if (!model.intercept) take_out_ones();
  }

  void solve_loaded() {
    if (repeats_design) {
      for (Index drop = model.first(); drop < std::ssize(drops_); ++drop) drop_from_response(drop);
    } else {
      apply_rank_rule();
    }
    back_substitute();
  }

  Mask<V> has_rows() const { return nobs >= model.min_obs; }

  // Writes g[0:j], the regression of column j on the kept columns before it in shifted coordinates, and
  // returns the residual norm that rounding in the stored values could explain. `unshifted` gets g[0] without the
  // shift.
  MANYFIT_INLINE V dependence(Index j, V* g, V& unshifted) const {
    solve_leading<V>(r, inverse, j, g);
    V bound = rank_tolerance_[j];
    unshifted = shift[j];
    for (Index i = 1; i < j; ++i) {
      unshifted = mul_add(-shift[i], g[i], unshifted);
      bound = mul_add(rank_tolerance_[i], abs(g[i]), bound);
    }
    if (j == 0) return bound;
    unshifted += g[0];
    return mul_add(rank_tolerance_[0], abs(unshifted), bound);
  }

  // The squared norm of a column, about its mean if the model has an intercept.
  V model_square(Index c) const { return model.intercept ? centred_square[c] : square[c]; }

  // 1 + sum(VIF - 1): the square of a number within a factor 1.2 * sqrt(k) of the condition number of the
  // kept, unit-length columns, and exact where they are orthogonal.
  V condition_square() const {
    V sum = splat<V>(1);
    for (Index j = 1; j < y; ++j) sum += mul_add(variance[j], model_square(j), -kept[j]);
    return max(sum, splat<V>(1));
  }

  const Model& model;
  const Index size, y;
  Matrix<V> r;        // rows of aliased columns are 0
  Matrix<V> inverse;  // inverse[j][0:j+1] is column j of inv(r) over the kept columns, 0 if j is aliased
  V *unit, *shift;    // the shift is 0 without an intercept
  V *centred_square, *square;
  V *coef, *variance;  // of the unshifted design; `variance` is per unit of residual variance
  V* kept;             // 1 or 0
  V nobs{}, rank{}, residual{};
  Mask<V> finite{}, design_finite{}, has_constant{};
  bool repeats_design = false;  // whether all but y's column is as it was in the last solution

 private:
  MANYFIT_INLINE void load_design(const Triangle<V>& triangle) {
    drops_.clear();
    absorbed_.forget();
    has_constant = Mask<V>{};
    V total{};
    for (Index c = 0; c < y; ++c) {
      load_column(triangle, c);
      total += square[c];
    }
    design_finite = is_finite(total);
  }

  void take_out_ones() {
    for (Index c = repeats_design ? y : 1; c < size; ++c) {
      r[0][c] = mul_add(std::exchange(shift[c], V{}), ones_norm_, r[0][c]);
    }
    if (repeats_design) return drop_from_response(0);
    drop_column(0, invert(Mask<V>{}), invert(Mask<V>{}));
  }

  MANYFIT_INLINE void load_column(const Triangle<V>& triangle, Index c) {
    if (c < 0) __builtin_unreachable();  // or GCC 12 warns of a loop that it imagines
    V peak = abs(triangle.shift[c] * triangle.r[0][0]);
    for (Index i = 0; i <= c; ++i) peak = max(abs(triangle.r[i][c]), peak);
    unit[c] = binary_unit(peak);
    const V scale = unit_reciprocal(unit[c]);
    shift[c] = triangle.shift[c] * unit[0] * scale;
    r[0][c] = triangle.r[0][c] * scale;
    if (c == 0) ones_norm_ = r[0][0];
    V sum{};
    for (Index i = 1; i <= c; ++i) {
      r[i][c] = triangle.r[i][c] * scale;
      sum = mul_add(r[i][c], r[i][c], sum);
    }
    const V unshifted = mul_add(shift[c], ones_norm_, r[0][c]);
    square[c] = mul_add(unshifted, unshifted, sum);
    // Centring leaves about eps^2 of a constant column's norm; one that differs in one bit of one row keeps more.
    const Mask<V> constant = sum < kConstantSquareShare * square[c];
    centred_square[c] = keep(invert(constant), sum);
    if (c > 0 && any(constant)) {
      for (Index i = 1; i <= c; ++i) r[i][c] = keep(invert(constant), r[i][c]);
      if (c < y) has_constant |= constant;
    }
  }

  MANYFIT_INLINE void back_substitute() {
    residual = keep(rank < nobs, r[y][y]);
    V intercept = shift[y];
    for (Index j = y - 1; j >= 0; --j) {
      V sum = r[j][y];
      for (Index c = y - 1; c > j; --c) sum = mul_add(-r[j][c], coef[c], sum);
      coef[j] = sum * inverse[j][j];
      intercept = mul_add(-shift[j], coef[j], intercept);
    }
    coef[0] += intercept;
  }

  void apply_rank_rule() {
    for (Index c = 0; c < y; ++c) rank_tolerance_[c] = model.tolerance[c] * sqrt(square[c]);
    rank = V{};
    for (Index j = 0; j < y; ++j) {
      job_.periodic_checkpoint(j);
      V* column = inverse[j];
      if (!any(rank < nobs)) {  // the rows are used up
        std::fill_n(column, j + 1, V{});
        std::fill(r[j] + j, r[j] + size, V{});
        kept[j] = variance[j] = V{};
        repeatable_ = false;
        continue;
      }
      V unshifted;
      const V bound = dependence(j, column, unshifted);
      const Mask<V> aliased = (r[j][j] <= bound) | (rank >= nobs);
      // With as many kept columns as rows, all that is left of this one's row is rounding.
      if (j >= model.first() && any(aliased)) drop_column(j, aliased, aliased & (rank < nobs));
      kept[j] = keep(invert(aliased), splat<V>(1));
      rank += kept[j];
      const V inv_pivot = keep(invert(aliased), 1.0 / r[j][j]);
      column[j] = inv_pivot;
      variance[j] = inv_pivot * inv_pivot;
      if (j == 0) continue;
      column[0] *= -inv_pivot;
      unshifted *= inv_pivot;
      variance[0] = mul_add(unshifted, unshifted, variance[0]);
      for (Index i = 1; i < j; ++i) {
        column[i] *= -inv_pivot;
        variance[i] = mul_add(column[i], column[i], variance[i]);
      }
    }
  }

  struct Drop {
    Mask<V> where, folded;
    Index column;
  };

  // Deletes column j. Where `folded`, the rest of row j is absorbed into the later columns as one more row of data.
  void drop_column(Index j, Mask<V> where, Mask<V> folded) {
    for (Index c = j; c < y; ++c) {
      spare_row_[c] = keep(folded, r[j][c]);
      r[j][c] = keep(invert(where), r[j][c]);
    }
    absorbed_.absorb_design(r, j + 1, spare_row_);
    drops_.push_back({where, folded, j});
    drop_from_response(std::ssize(drops_) - 1);
  }

  void drop_from_response(Index number) {
    const Drop& drop = drops_[number];
    const V value = r[drop.column][y];
    r[drop.column][y] = keep(invert(drop.where), value);
    absorbed_.absorb_response(r, number, keep(drop.folded, value));
  }

  Job& job_;
  Buffer<V> memory_;
  std::vector<Drop> drops_;
  AbsorbedRows<V> absorbed_;
  V *rank_tolerance_, *spare_row_;
  V design_nobs_{};
  V ones_norm_{};  // r[0][0], before a model without an intercept drops it
  bool repeatable_ = false;
};

}  // namespace manyfit
