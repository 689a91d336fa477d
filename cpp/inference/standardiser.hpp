// Turns correlated estimates into independent ones of variance 1, whose squares add up to Wald's statistic.
//
// Nothing here forms a covariance matrix of the coefficients, which would square the condition number.
#pragma once

#include "linalg/norm.hpp"
#include "linalg/thresholds.hpp"
#include "linalg/triangular.hpp"

namespace manyfit {

// For a covariance that is well conditioned if it is any good, as a meat is.
template <class V>
class MeatStandardiser {
 public:
  explicit MeatStandardiser(Index most) : covariance(most, most), inverse_(most, most) {}

  // Of the leading `size` rows and columns. An eigenvalue up to `rounding` counts as zero.
  void factor(Index size, V rounding = V{}) {
    size_ = size;
    // Lower bounds, within a factor `size`, on the largest eigenvalue and on the reciprocal of the least.
    V largest{}, inverse_least{};
    for (Index j = 0; j < size; ++j) largest = max(covariance[j][j], largest);
    const Mask<V> failed = cholesky_upper<V>(covariance, size);
    for (Index j = 0; j < size; ++j) {
      invert_column<V>(covariance, inverse_, j);
      inverse_least = max(inner_product(inverse_[j], inverse_[j], j + 1), inverse_least);
    }
    const V least_allowed = max(largest / kSingularCondition, rounding);
    definite_ = invert(failed) & (least_allowed * inverse_least < 1.0);
  }

  // NaN unless the covariance is positive definite, as it is not with too few clusters, and may not be with two ways.
  void standardise(V* x) const {
    for (Index j = size_ - 1; j >= 0; --j)
      x[j] = select(definite_, inner_product(inverse_[j], x, j + 1), splat<V>(kNaN));
  }

  Matrix<V> covariance;  // the caller fills its upper half

 private:
  // From this condition number on, the least eigenvalue is rounding.
  static constexpr double kSingularCondition = 1e12;

  Matrix<V> inverse_;
  Index size_ = 0;
  Mask<V> definite_{};
};

// For independent combinations of the coefficients, of which each lane tests its own few.
template <class V>
class Standardiser {
 public:
  Standardiser(Index k, Index most, bool has_meat)
      : whitened(most, k),
        tested(most),
        k_(k),
        r_(most, most),
        lengths_(most),
        product_(k),
        meat_(has_meat ? most : 0) {}

  // Overwrites the first `count` combinations with an orthonormal basis, by Gram-Schmidt done twice.
  void factor(Index count) {
    count_ = count;
    has_meat_ = false;
    for (Index j = 0; j < count; ++j) {
      V* column = whitened[j];
      lengths_[j] = safe_norm(column, k_);
      for (Index i = 0; i < k_; ++i) column[i] = keep(tested[j], column[i] / lengths_[j]);
      std::fill_n(r_[j], j, V{});
      for (int pass = 0; pass < 2; ++pass) {
        for (Index m = 0; m < j; ++m) {
          const V share = inner_product(whitened[m], column, k_);
          for (Index i = 0; i < k_; ++i) column[i] = mul_add(-share, whitened[m][i], column[i]);
          r_[j][m] += share;
        }
      }
      r_[j][j] = j == 0 ? splat<V>(1) : keep(tested[j], 1.0 / sqrt(inner_product(column, column, k_)));
      for (Index i = 0; j > 0 && i < k_; ++i) column[i] *= r_[j][j];
    }
  }

  // After factor(), for a (k, k) meat. A combination that is not tested gets a variance of 1.
  void set_meat(const V* meat) {
    has_meat_ = true;
    V most_terms{};  // of any variance, before they cancel
    for (Index j = 0; j < count_; ++j) {
      V terms{};
      for (Index i = 0; i < k_; ++i) terms = mul_add(whitened[j][i] * whitened[j][i], abs(meat[i * k_ + i]), terms);
      most_terms = max(terms, most_terms);
      for (Index i = 0; i < k_; ++i) product_[i] = inner_product(meat + i * k_, whitened[j], k_);
      for (Index m = 0; m <= j; ++m) meat_.covariance[m][j] = inner_product<V>(whitened[m], product_, k_);
      meat_.covariance[j][j] = select(tested[j], meat_.covariance[j][j], splat<V>(1));
    }
    meat_.factor(count_, kFormRounding * most_terms);
  }

  // In place, at unit scale. Those that are not tested become 0.
  void standardise(V* gaps) const {
    for (Index j = 0; j < count_; ++j) {
      gaps[j] = keep(tested[j], (gaps[j] / lengths_[j] - inner_product(r_[j], gaps, j)) * r_[j][j]);
    }
    if (has_meat_) meat_.standardise(gaps);
  }

  // The caller fills these.
  Matrix<V> whitened;
  Buffer<Mask<V>> tested;

 private:
  static constexpr double kFormRounding = 16 * kEpsilon;  // of a quadratic form, as a share of its terms

  Index k_, count_ = 0;
  Matrix<V> r_;  // r_[j] is column j of the triangular factor, with the reciprocal of its diagonal entry
  Buffer<V> lengths_, product_;
  MeatStandardiser<V> meat_;
  bool has_meat_ = false;
};

}  // namespace manyfit
