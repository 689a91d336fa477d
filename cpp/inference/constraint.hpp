// What a linear constraint does to a root.
//
// All coefficients are b + F theta + null' t, at a cost of |theta|^2 in the residual sum of squares. A constraint is
// met by t if it can be, which is free, and otherwise by the shortest theta.
#pragma once

#include "inference/root.hpp"

namespace manyfit {

template <class V>
struct ConstraintStep {
  V* direction;  // (k,), shifted: raises the combination by 1, or is 0 where the constraint is not needed
  V cost;        // the norm that this adds to the residuals; 0 where it is free
};

template <class V>
class Constrainer {
 public:
  explicit Constrainer(Index k)
      : k_(k), memory_(3 * k), whitened_(memory_), moves_(memory_ + k), weights_(moves_ + k) {}

  // Takes the combination out of the root or the null space, in the lanes where that is `needed`.
  void impose(Root<V>& root, const double* c, Mask<V> needed, ConstraintStep<V>& step) {
    root.whiten(c, whitened_);
    const V unit_se = safe_norm(whitened_, k_);
    const Mask<V> identifies = root.has_null ? choose_null_vector(root, c, unit_se, needed) : Mask<V>{};
    const Mask<V> restricts = needed & invert(identifies);
    step.cost = keep(restricts, 1.0 / unit_se);
    V* direction = step.direction;
    std::fill_n(direction, k_, V{});
    for (Index j = 0; j < k_; ++j) add(direction, whitened_[j] / unit_se, root.columns[j]);
    for (Index i = 0; i < k_; ++i) direction[i] = keep(restricts, direction[i] / unit_se);
    for (Index j = 0; j < k_ && any(identifies); ++j) add(direction, weights_[j], root.null[j]);

    for (Index j = 0; j < k_; ++j) add(root.columns[j], -whitened_[j], direction);
    if (root.has_null) eliminate_from_null(root, direction);
  }

  // Makes the null vectors orthonormal into `basis`, and takes them out of the root, as the least norm asks.
  void shorten(Root<V>& root, MatrixView<V> basis) const {
    V longest{};
    for (Index j = 0; j < k_; ++j) longest = max(safe_norm(root.null[j], k_), longest);
    for (Index j = 0; j < k_; ++j) {
      std::copy_n(root.null[j], k_, basis[j]);
      if (!any(root.has_null_vector(j))) continue;
      for (int pass = 0; pass < 2; ++pass) project_out(basis, j, basis[j]);
      const V length = safe_norm(basis[j], k_);
      const Mask<V> independent = length > kDependentNullVector * longest;
      for (Index i = 0; i < k_; ++i) basis[j][i] = keep(independent, basis[j][i] / length);
      for (Index m = 0; m < k_; ++m) project_out(basis.corner(j, 0), 1, root.columns[m]);
    }
  }

  // Leaves the part of x that is orthogonal to the first `count` rows of a basis.
  void project_out(MatrixView<V> basis, Index count, V* x) const {
    for (Index j = 0; j < count; ++j) add(x, -inner_product(basis[j], x, k_), basis[j]);
  }

 private:
  // Null vectors that constraints have made dependent are so to about this share of the longest.
  static constexpr double kDependentNullVector = 1e-9;
  // Keeps a ratio finite where its tolerance is exactly zero.
  static constexpr double kLeastNoise = 1e-300;

  MANYFIT_INLINE void add(V* to, V multiple, const V* from) const {
    for (Index i = 0; i < k_; ++i) to[i] = mul_add(multiple, from[i], to[i]);
  }

  // The one that moves the combination most clearly gets the weight that moves it by 1. Returns where there is one.
  Mask<V> choose_null_vector(const Root<V>& root, const double* c, V unit_se, Mask<V> needed) {
    root.along_null(c, moves_);
    V clearest = splat<V>(-1), chosen = splat<V>(-1);
    for (Index j = 0; j < k_; ++j) {
      if (!any(moves_[j] != 0.0)) continue;
      const V noise = root.null_noise(j, c, unit_se), clarity = abs(moves_[j]) / (noise + kLeastNoise);
      const Mask<V> better = needed & (abs(moves_[j]) > noise) & (clarity > clearest);
      clearest = select(better, clarity, clearest);
      chosen = select(better, splat<V>(static_cast<double>(j)), chosen);
    }
    for (Index j = 0; j < k_; ++j) weights_[j] = keep(chosen == static_cast<double>(j), 1.0 / moves_[j]);
    return chosen >= 0.0;
  }

  void eliminate_from_null(Root<V>& root, const V* direction) const {
    V used_tolerance{};
    for (Index j = 0; j < k_; ++j) used_tolerance = mul_add(abs(weights_[j]), root.null_tolerance[j], used_tolerance);
    for (Index j = 0; j < k_; ++j) {
      if (!any(moves_[j] != 0.0)) continue;
      for (Index i = 0; i < k_; ++i) {
        const V step = keep(is_finite(direction[i]), direction[i]);
        root.null[j][i] = keep(weights_[j] == 0.0, mul_add(-moves_[j], step, root.null[j][i]));
      }
      root.null_tolerance[j] = mul_add(abs(moves_[j]), used_tolerance, root.null_tolerance[j]);
    }
  }

  Index k_;
  Buffer<V> memory_;
  V *whitened_, *moves_, *weights_;
};

}  // namespace manyfit
