// The elastic net for one small fit per lane, on the Gram matrix: as solvers/lasso.cpp, to which it leaves any fit that
// is ill-conditioned or slow.
#pragma once

#include "estimators/penalized/source.hpp"
#include "linalg/triangular.hpp"
#include "solvers/lasso.hpp"

namespace manyfit {

class LassoLanes {
 public:
  explicit LassoLanes(Index p) : p_(p), gram_(p + 1, p + 1), r_(p, p), inverse_(p, p), memory_(9 * p) {
    Vec* next = memory_;
    for (Vec** array : {&b_, &l1_, &l2_, &norm_, &inv_square_, &correlation_, &target_, &inv_pivot_, &factored_}) {
      *array = std::exchange(next, next + p);
    }
  }

  // As lasso_path. Returns the lanes that it has solved.
  VecMask solve(const Centred<Vec>& fit, const std::vector<Vec>& alphas, double l1_ratio, Columns<Vec>& coef) {
    VecMask solvable = load(fit);
    coef.resize(std::ssize(alphas), p_);
    for (Index a = 0; a < coef.count && any(solvable); ++a) {
      for (Index j = 0; j < p_; ++j) {
        const NetPenalty<Vec> penalty(fit, j, alphas[a], l1_ratio);
        l1_[j] = penalty.l1;
        l2_[j] = penalty.l2;
        if (a == 0 || l1_ratio < 1) {
          inv_square_[j] = keep(norm_[j] > 0.0, 1.0 / (gram_[j][j] + l2_[j]));
          factored_[j] = splat(-1);
        }
      }
      VecMask active = solvable;
      for (int round = 0; round < kMostRounds && any(active); ++round) {
        for (int sweeps = round > 0 ? 1 : a == 0 ? kColdStartSweeps : 0; sweeps > 0; --sweeps) sweep(active);
        for (VecMask moving = active; any(moving);) moving = step_on_signs(moving);
        active &= ~gap_is_closed();
      }
      solvable &= ~active;
      std::copy_n(b_, p_, coef[a]);
    }
    return solvable;
  }

 private:
  // A fit that needs more rounds at one penalty, or has more variance inflation, is left to solvers/lasso.cpp.
  static constexpr int kMostRounds = 12;
  static constexpr double kMostInflation = 1e6;  // leaves about 10 digits
  // Sweeps of coordinate descent at the first penalty. The later ones start from the signs of the one before.
  static constexpr int kColdStartSweeps = 3;
  // The rounding error of a correlation, relative to the size of its terms.
  static constexpr double kRounding = 16 * kEpsilon;

  // The Gram matrix loses digits as the sum of the variance inflation factors, which bounds that of any subset.
  VecMask load(const Centred<Vec>& fit) {
    for (Index j = 0; j <= p_; ++j) {
      for (Index c = j; c <= p_; ++c) gram_[j][c] = gram_[c][j] = dot(fit.a[j], fit.a[c], fit.rows());
    }
    for (Index j = 0; j < p_; ++j) {
      b_[j] = Vec{};
      norm_[j] = sqrt(gram_[j][j]);
      correlation_[j] = gram_[p_][j];
      std::copy_n(gram_[j], p_, r_[j]);
      r_[j][j] = select(norm_[j] > 0.0, r_[j][j], splat(1));
    }
    magnitude_ = response_norm_ = sqrt(gram_[p_][p_]);
    const VecMask failed = cholesky_upper<Vec>(r_, p_);
    Vec inflation{};
    for (Index j = 0; j < p_; ++j) {
      invert_column<Vec>(r_, inverse_, j);
      for (Index i = 0; i <= j; ++i) inflation += inverse_[j][i] * inverse_[j][i] * gram_[i][i];
    }
    return ~failed & (inflation < kMostInflation);
  }

  Vec rounding_error(Index j) const { return kRounding * norm_[j] * magnitude_; }

  void sweep(VecMask active) {
    for (Index j = 0; j < p_; ++j) {
      const Vec correlation = mul_add(gram_[j][j], b_[j], correlation_[j]), excess = abs(correlation) - l1_[j];
      const Vec size = keep(excess > keep(b_[j] == 0.0, rounding_error(j)), excess * inv_square_[j]);
      const Vec value = select(active, select(correlation < 0.0, 0.0 - size, size), b_[j]);
      add_multiple(correlation_, b_[j] - value, gram_[j], p_);
      b_[j] = value;
    }
  }

  // To the minimum on the present signs, or until a coefficient reaches 0. Returns where one did.
  VecMask step_on_signs(VecMask active) {
    factor_support();
    for (Index j = 0; j < p_; ++j) {
      Vec sum = gram_[p_][j] - select(b_[j] < 0.0, -l1_[j], l1_[j]);
      for (Index i = 0; i < j; ++i) sum = mul_add(-r_[i][j], target_[i], sum);
      target_[j] = sum * inv_pivot_[j];
    }
    VecMask crosses{};
    for (Index j = p_ - 1; j >= 0; --j) {
      target_[j] = (target_[j] - dot(r_[j] + j + 1, target_ + j + 1, p_ - j - 1)) * inv_pivot_[j];
      crosses |= crossing(j);
    }
    Vec length = splat(2);
    const auto step_to_zero = [&](Index j) { return select(crossing(j), b_[j] / (b_[j] - target_[j]), splat(3)); };
    for (Index j = 0; j < p_ && any(crosses & active); ++j) length = min(step_to_zero(j), length);
    for (Index j = 0; j < p_; ++j) {
      Vec value = target_[j] + 0.0;
      if (any(crosses & active))
        value = select(crosses, keep(step_to_zero(j) > length, mul_add(length, value - b_[j], b_[j])), value);
      b_[j] = select(active, value, b_[j]);
    }
    return crosses & active & (length <= 1.0);
  }

  VecMask crossing(Index j) const { return (target_[j] * b_[j] < 0.0) & (l1_[j] > 0.0); }

  // The Cholesky factor of the nonzero coefficients' part. Its rows before the first change stand.
  void factor_support() {
    bool changed = false;
    for (Index j = 0; j < p_; ++j) {
      const Vec in = keep(b_[j] != 0.0, splat(1));
      changed |= any(in != factored_[j]);
      if (!changed) continue;
      factored_[j] = in;
      Vec* row = r_[j];
      std::copy(gram_[j] + j, gram_[j] + p_, row + j);
      for (Index i = 0; i < j; ++i) add_multiple(row + j, -r_[i][j], r_[i] + j, p_ - j);
      inv_pivot_[j] = keep(in > 0.0, 1.0 / sqrt(row[j] + l2_[j]));
      for (Index c = j + 1; c < p_; ++c) row[c] *= inv_pivot_[j];
    }
  }

  VecMask gap_is_closed() {
    magnitude_ = response_norm_;
    Vec rss = gram_[p_][p_];
    for (Index j = 0; j < p_; ++j) {
      correlation_[j] = gram_[p_][j] - dot(gram_[j], b_, p_);
      magnitude_ = mul_add(abs(b_[j]), norm_[j], magnitude_);
      rss = mul_add(-b_[j], gram_[p_][j] + correlation_[j], rss);
    }
    DualityGap<Vec> gap;
    for (Index j = 0; j < p_; ++j) gap.add(b_[j], correlation_[j], l1_[j], l2_[j], rounding_error(j));
    return gap.is_closed(max(rss, Vec{}));
  }

  Index p_;
  Matrix<Vec> gram_, r_, inverse_;
  Buffer<Vec> memory_;
  Vec *b_, *l1_, *l2_, *norm_, *inv_square_, *correlation_, *target_, *inv_pivot_, *factored_;
  Vec magnitude_{}, response_norm_{};
};

}  // namespace manyfit
