// The regularised incomplete beta function, which both the t and the F tail are.
#pragma once

#include "special/elementary.hpp"

namespace manyfit {

// I_x(a, b) at x = 1 / (1 + r^2). Taking r keeps both x and y = 1 - x accurate, and t^2 from overflowing.
// A lane stops changing once it has converged, so its bits do not depend on its neighbours.
class BetaTail {
 public:
  // Under this, near where doubles underflow, callers take r for 0.
  static constexpr double kSmallestRatio = 1e-300;

  // For finite a, b > 0. The constant is kept while they stay the same.
  void set_shape(Vec a, Vec b) {
    if (!any((a != a_) | (b != b_))) return;
    a_ = a;
    b_ = b;
    log_beta_ = log_beta(max(a, b), min(a, b));
  }

  // For finite r >= kSmallestRatio. Gives the natural logarithm if asked.
  Vec operator()(Vec r, bool logarithm) const {
    const VecMask huge = r > kHugeRatio, above_one = r > 1.0;
    const Vec q = select(huge, splat(kHugeRatioSquare), r * r), x = 1.0 / (1.0 + q), y = q * x;
    const Vec log_q = 2.0 * log(r), log_rest = log1p(select(above_one, 1.0 / q, q));
    const Vec log_x = -log_rest - keep(above_one, log_q), log_y = keep(~above_one, log_q) - log_rest;
    const Vec log_front = mul_add(a_, log_x, mul_add(b_, log_y, -log_beta_));

    const Vec lambda = a_ * y - b_ * x;
    const VecMask by_series = (y < kMostSeriesY) & (lambda < kMostSeriesLambda), mirrored = lambda < 0.0;
    Vec factor{};
    if (any(by_series)) factor = series(keep(by_series, y));
    if (any(~by_series)) {
      const Vec fraction = continued_fraction(select(mirrored, b_, a_), select(mirrored, a_, b_),
                                              select(mirrored, y, x), select(mirrored, x, y), abs(lambda), ~by_series);
      factor = select(by_series, factor, fraction);
    }
    const VecMask complement = by_series | mirrored;
    const Vec log_part = min(log_front + log(factor), Vec{}), part = exp(log_part);
    if (!logarithm) return select(complement, 1.0 - part, part);
    return select(complement, log1p(keep(complement, -part)), log_part);
  }

 private:
  static constexpr int kMostTerms = 1 << 20;  // both expansions need some sqrt(min(a, b)) terms
  // A larger r is not squared, lest it overflow; its logarithm carries its size.
  static constexpr double kHugeRatio = 1e100, kHugeRatioSquare = 1e200;
  // The series gives 1 - I, so it serves only under these, where I is above about 1e-3.
  static constexpr double kMostSeriesY = 0.4, kMostSeriesLambda = 3.5;
  // The series stops at a term too small to change the sum; the fraction, at this relative change over four terms.
  static constexpr double kSeriesTolerance = 1e-16, kFractionTolerance = 1e-13;
  // From here on, seven terms of Stirling's series are exact to rounding.
  static constexpr double kStirlingFrom = 10;

  // lgamma(z) less its Stirling approximation, for z >= kStirlingFrom.
  static Vec stirling_rest(Vec z) {
    const Vec w = 1.0 / z, w2 = w * w;
    Vec sum = splat(1.0 / 156);
    for (double c : {-691.0 / 360360, 1.0 / 1188, -1.0 / 1680, 1.0 / 1260, -1.0 / 360, 1.0 / 12}) {
      sum = mul_add(sum, w2, splat(c));
    }
    return sum * w;
  }

  // log B(a, b) for a >= b, with no difference of large log-gammas.
  static Vec log_beta(Vec a, Vec b) {
    // B(a, b) = B(a + 1, b) (a + b) / a lifts each argument to kStirlingFrom.
    Vec above = splat(1), below = splat(1);
    for (Vec* z : {&a, &b}) {
      for (VecMask small; any(small = *z < kStirlingFrom);) {
        above = select(small, above * (a + b), above);
        below = select(small, below * *z, below);
        *z += keep(small, splat(1));
      }
    }
    const Vec sum = a + b, half_log_two_pi = splat(0.91893853320467274178);
    return half_log_two_pi + (stirling_rest(a) + stirling_rest(b) - stirling_rest(sum)) - (a - 0.5) * log1p(b / a) +
           (b - 0.5) * log(b / sum) + log(above / (below * sqrt(sum)));
  }

  // The sum over n of (a + b)_n y^n / (b)_(n + 1) (DLMF 8.17.8), with one division in eight terms.
  Vec series(Vec y) const {
    Vec term = 1.0 / b_, sum = term, rising = (a_ + b_) * y, divisor = b_ + 1.0;
    VecMask active = y > 0.0;
    for (int n = 0; n < kMostTerms && any(active); n += 8) {
      Vec added{}, scale = splat(1);
      MANYFIT_UNROLL
      for (int i = 0; i < 8; ++i) {
        term *= mul_add(splat(i + n), y, rising);
        added = mul_add(added, divisor, term);
        scale *= divisor;
        divisor += 1.0;
      }
      scale = 1.0 / scale;
      term *= scale;
      sum = select(active, mul_add(added, scale, sum), sum);
      active &= term > kSeriesTolerance * sum;
    }
    return sum;
  }

  // The continued fraction of DiDonato and Morris (1992), whose terms do not cancel when a is large.
  // Needs lambda = a y - b x >= 0.
  static Vec continued_fraction(Vec a, Vec b, Vec x, Vec y, Vec lambda, VecMask active) {
    Vec reciprocal = 1.0 / (a + 1.0);  // of a + 2 n - 1
    Vec value = (a + 1.0) / (a * (lambda + 1.0));
    Vec top_before{}, bottom_before = value, top = value, bottom = splat(1);
    for (int n = 1; n < kMostTerms && any(active);) {
      for (const int stop = n + 4; n < stop; ++n) {
        const Vec count = splat(n), w = count * (b - count) * x * reciprocal;
        const Vec alpha = (a + (count - 1.0)) * reciprocal * ((a + b + (count - 1.0)) * x) * w;
        reciprocal = 1.0 / (a + (2.0 * n + 1));
        const Vec beta = mul_add((a + count) * reciprocal, mul_add(count, 1.0 + y, lambda + 1.0), count + w);
        top_before = std::exchange(top, mul_add(beta, top, alpha * top_before));
        bottom_before = std::exchange(bottom, mul_add(beta, bottom, alpha * bottom_before));
      }
      const Vec scale = 1.0 / bottom;
      top *= scale;
      top_before *= scale;
      bottom_before *= scale;
      bottom = splat(1);
      const VecMask moving = abs(top - value) > kFractionTolerance * top;
      value = select(active, top, value);
      active &= moving;
    }
    return value;
  }

  Vec a_ = splat(kNaN), b_ = splat(kNaN), log_beta_{};
};

}  // namespace manyfit
