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

// Up to this many columns of [1 X], the lanes solve with no loops, whose counting would be half of the work.
template <class V>
inline constexpr int kMostUnrolledInSolver = kWidth<V> > 1 ? 6 : 0;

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
  void load(const Triangle<V>& triangle);
  void solve_loaded();

  Mask<V> has_rows() const { return nobs >= model.min_obs; }

  // Writes g[0:j], the regression of column j on the kept columns before it in shifted coordinates, and returns its
  // rounding_bound.
  V dependence(Index j, V* g, V& unshifted) const {
    solve_leading<V>(r, inverse, j, g);
    return rounding_bound(j, g, unshifted);
  }

  // The residual norm of that regression that rounding in the stored values could explain. `unshifted` gets g[0]
  // without the shift.
  MANYFIT_INLINE V rounding_bound(Index j, const V* g, V& unshifted) const {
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
  struct Drop {
    Mask<V> where, folded;
    Index column;
  };

  // `last` is y, and like `column` may be a compile-time constant.
  void load_sized(const Triangle<V>& triangle, auto last);
  void load_column(const Triangle<V>& triangle, auto column, auto last);
  void take_out_ones();
  void apply_rank_rule(auto last);
  void back_substitute(auto last);
  void drop_column(Index j, Mask<V> where, Mask<V> folded);
  void drop_from_response(Index number);

  Job& job_;
  Buffer<V> memory_;
  std::vector<Drop> drops_;
  AbsorbedRows<V> absorbed_;
  V *rank_tolerance_, *spare_row_;
  V design_nobs_{};
  V ones_norm_{};  // r[0][0], before a model without an intercept drops it
  bool repeatable_ = false;
};

extern template class QrSolver<Vec>;
extern template class QrSolver<double>;

}  // namespace manyfit
