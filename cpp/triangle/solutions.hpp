// One interface to the two ways to solve a triangle. Estimators ask a solution for its rank, its coefficients and
// a root of the inverse Gram matrix, in the caller's units, and never for the way they were found.
//
// Indices count coefficients. Roots and null vectors are in the coordinates that Details describes.
#pragma once

#include "linalg/square_svd.hpp"
#include "triangle/qr_solver.hpp"

namespace manyfit {

template <class V>
class QrSolution {
 public:
  QrSolution(const Model& model, Job& job) : qr(model, job), first_(model.first()) {}

  void solve(const Triangle<V>& triangle) {
    qr.solve(triangle);
    for (Index j = 0; j < count(); ++j) qr.finite &= invert(abs(coef(j)) == kInfinity);
  }

  V rank() const { return qr.rank; }
  V residual_norm() const { return qr.residual * qr.unit[qr.y]; }
  V coef(Index j) const { return where_kept(j, qr.coef[first_ + j] * qr.unit[qr.y] * scale(j)); }
  V unit_error(Index j) const { return where_kept(j, sqrt(qr.variance[first_ + j]) * scale(j)); }
  Mask<V> has_errors(Index) const { return invert(Mask<V>{}); }

  // Column j of F, where F F' is the inverse Gram matrix of the kept columns.
  void root(Index j, V* column) const {
    for (Index i = 0; i < count(); ++i) column[i] = i <= j ? qr.inverse[first_ + j][first_ + i] * scale(i) : V{};
  }

  // y's coordinate on column j of X F, and those of X's columns.
  V effect(Index j) const { return where_kept(j, qr.r[first_ + j][qr.y] * qr.unit[qr.y]); }
  void factor(Index j, V* row) const {
    for (Index i = 0; i < count(); ++i) row[i] = i >= j ? qr.r[first_ + j][first_ + i] * qr.unit[first_ + i] : V{};
  }

  // A direction that leaves the fitted values unchanged if column j is aliased, else 0. Returns the null
  // tolerance: the norm up to which X times it counts as zero. column[-1] must be writable.
  V null_vector(Index j, V* column) const {
    V level;
    const V bound = qr.dependence(first_ + j, column - first_, level), unit = qr.unit[first_ + j];
    const Mask<V> aliased = qr.kept[first_ + j] == 0.0;
    for (Index i = 0; i < count(); ++i) {
      column[i] = keep(aliased, i < j ? -column[i] * unit * scale(i) : splat<V>(i == j));
    }
    return keep(aliased, bound * unit);
  }

  // The squared norm of the fitted values, less their mean if there is an intercept, in the solver's units.
  V explained_square() const {
    V sum{};
    for (Index i = 1; i < qr.y; ++i) sum = mul_add(qr.r[i][qr.y], qr.r[i][qr.y], sum);
    return sum;
  }

  QrSolver<V> qr;

 private:
  Index count() const { return qr.y - first_; }
  V scale(Index j) const { return unit_reciprocal(qr.unit[first_ + j]); }
  V where_kept(Index j, V value) const { return select(qr.kept[first_ + j] > 0.0, value, splat<V>(kNaN)); }

  Index first_;
};

// The minimum-norm solution for the design as given: neither centred nor scaled.
template <class V>
class SvdSolution {
 public:
  SvdSolution(const Model& model, Job& job)
      : qr(model, job),
        k_(model.coefficients()),
        design_(k_ + 1, k_),
        u_(k_, k_),
        v_(k_, k_),
        memory_(5 * k_),
        job_(job) {
    V* next = memory_;
    for (V** array : {&singular_, &inv_singular_, &coef_, &error_, &effect_}) *array = std::exchange(next, next + k_);
  }

  void solve(const Triangle<V>& triangle) {
    qr.load(triangle);
    copy_columns(qr.repeats_design ? k_ : 0);
    const V outside = qr.r[qr.y][qr.y];
    qr.solve_loaded();  // for the condition number
    if (!qr.repeats_design) decompose();

    V* target = design_[k_];
    for (Index i = 0; i < k_; ++i) coef_[i] = V{};
    for (Index j = 0; j < k_; ++j) {
      V& dot = effect_[j] = V{};
      for (Index i = 0; i < k_; ++i) dot = mul_add(u_[j][i], target[i], dot);
      for (Index i = 0; i < k_; ++i) coef_[i] = mul_add(v_[j][i] * inv_singular_[j], dot, coef_[i]);
    }
    for (Index j = 0; j < k_; ++j) {
      for (Index i = 0; i <= j; ++i) target[i] = mul_add(-design_[j][i], coef_[j], target[i]);
    }
    residual_square_ = outside * outside;
    for (Index i = 0; i < k_; ++i) residual_square_ = mul_add(target[i], target[i], residual_square_);
    residual_square_ = keep(rank_ < qr.nobs, residual_square_);
    for (Index j = 0; j < k_; ++j) qr.finite &= is_finite(coef(j));
  }

  V rank() const { return rank_; }
  V residual_norm() const { return sqrt(residual_square_) * qr.unit[qr.y]; }
  V coef(Index j) const { return coef_[j] * qr.unit[qr.y] * scale_; }
  V unit_error(Index j) const { return error_[j] * scale_; }

  // Only estimable coefficients have standard errors.
  Mask<V> has_errors(Index i) const {
    Mask<V> undetermined{};
    for (Index j = 0; j < k_; ++j)
      undetermined |= (inv_singular_[j] == 0.0) & (abs(v_[j][i]) > null_tolerance_ * error_[i]);
    return invert(undetermined);
  }

  void root(Index j, V* column) const {
    for (Index i = 0; i < k_; ++i) column[i] = v_[j][i] * inv_singular_[j] * scale_;
  }

  V effect(Index j) const { return select(inv_singular_[j] == 0.0, splat<V>(kNaN), effect_[j] * qr.unit[qr.y]); }
  void factor(Index j, V* row) const {
    for (Index i = 0; i < k_; ++i)
      row[i] = keep(inv_singular_[j] != 0.0, v_[j][i] * singular_[j] * unit_reciprocal(scale_));
  }

  V null_vector(Index j, V* column) const {
    const Mask<V> dropped = inv_singular_[j] == 0.0;
    for (Index i = 0; i < k_; ++i) column[i] = keep(dropped, v_[j][i]);
    return keep(dropped, null_tolerance_ * unit_reciprocal(scale_));
  }

  V explained_square() const { return max(V{}, qr.model_square(qr.y) - residual_square_); }

  QrSolver<V> qr;

 private:
  // Relative to the largest singular value. It covers the SVD's own rounding, however small a cutoff was given.
  static constexpr double kLeastNullTolerance = 32 * kEpsilon;

  // design_[j] is column j of the unshifted triangle, all in one unit; design_[k] is y's, in its own.
  // Copies them from column `from` on.
  void copy_columns(Index from) {
    const Index first = qr.model.first();
    V unit = splat<V>(0x1p-1021);
    for (Index c = first; c < qr.y; ++c) unit = max(qr.unit[c], unit);
    scale_ = unit_reciprocal(unit);
    for (Index j = from; j <= k_; ++j) {
      const Index c = first + j;
      const V factor = j < k_ ? qr.unit[c] * scale_ : splat<V>(1);
      for (Index i = 0; i < k_; ++i) {
        const V entry = i > j ? V{} : i == 0 ? mul_add(qr.shift[c], qr.r[0][0], qr.r[first][c]) : qr.r[first + i][c];
        design_[j][i] = keep(j < k_ ? qr.design_finite : qr.finite, entry * factor);
        if (j < k_) u_[j][i] = design_[j][i];
      }
    }
  }

  void decompose() {
    square_svd<V>(u_, v_, singular_, k_, job_);
    const double given = qr.model.singular_cutoff;
    const V relative = given == given ? splat<V>(given) : max(qr.nobs, splat<V>(static_cast<double>(k_))) * kEpsilon;
    const V largest = k_ > 0 ? singular_[0] : V{};
    null_tolerance_ = max(relative, splat<V>(kLeastNullTolerance)) * largest;
    rank_ = V{};
    for (Index i = 0; i < k_; ++i) error_[i] = V{};
    for (Index j = 0; j < k_; ++j) {
      const Mask<V> kept = (singular_[j] > relative * largest) & (rank_ < qr.nobs);
      rank_ += keep(kept, splat<V>(1));
      inv_singular_[j] = keep(kept, 1.0 / singular_[j]);
      for (Index i = 0; i < k_; ++i) {
        const V root = v_[j][i] * inv_singular_[j];
        error_[i] = mul_add(root, root, error_[i]);
      }
    }
    for (Index i = 0; i < k_; ++i) error_[i] = sqrt(error_[i]);
  }

  Index k_;
  Matrix<V> design_, u_, v_;
  Buffer<V> memory_;
  Job& job_;
  V *singular_, *inv_singular_, *coef_, *error_, *effect_;
  V scale_{}, null_tolerance_{}, rank_{}, residual_square_{};
};

}  // namespace manyfit
