// The regularised incomplete beta function, which both the t and the F tail are.
#pragma once

#include "special/elementary.hpp"

namespace manyfit {

// I_x(a, b) at x = 1 / (1 + r^2). Taking r keeps both x and y = 1 - x accurate, and t^2 from overflowing.
//
// Each step is a long chain of dependent operations, so several vectors take it together and hide each other's latency.
// A lane stops changing once it has converged, so its bits do not depend on its neighbours.
class BetaTails {
 public:
  static constexpr int kVectors = 4;
  // Under this, near where doubles underflow, callers take r for 0.
  static constexpr double kSmallestRatio = 1e-300;

  struct Point {
    Vec a, b, log_beta;  // finite, and a, b > 0
    Vec r;               // finite, and at least kSmallestRatio

    // The results.
    Vec area;       // or its natural logarithm
    Vec log_front;  // of x^a y^b / B(a, b), which is half the area's fall per unit of log(r)
    Vec fraction;   // the area over that, where it was found so; else 0
  };

  // For up to kVectors points.
  static void evaluate(Point* points, int count, bool logarithm) {
    Vec x[kVectors], y[kVectors], log_rest[kVectors], lambda[kVectors], series_y[kVectors], factor[kVectors];
    VecMask by_series[kVectors];
    for (int i = 0; i < count; ++i) {
      Point& p = points[i];
      const VecMask above_one = p.r > 1.0;
      const Vec q = select(p.r > kHugeRatio, splat(kHugeRatioSquare), p.r * p.r);
      x[i] = 1.0 / (1.0 + q);
      y[i] = q * x[i];
      log_rest[i] = any(above_one) ? select(above_one, 1.0 / q, q) : q;
      lambda[i] = p.a * y[i] - p.b * x[i];
      by_series[i] = (y[i] < kMostSeriesY) & (lambda[i] < kMostSeriesLambda);
      series_y[i] = keep(by_series[i], y[i]);
    }
    for (int i = 0; i < count; ++i) log_rest[i] = log1p(log_rest[i]);
    for (int i = 0; i < count; ++i) {
      Point& p = points[i];
      const Vec log_q = 2.0 * log(p.r);
      const Vec log_x = -log_rest[i] - keep(p.r > 1.0, log_q), log_y = keep(p.r <= 1.0, log_q) - log_rest[i];
      p.log_front = mul_add(p.a, log_x, mul_add(p.b, log_y, -p.log_beta));
    }
    for (int i = 0; i < count; ++i) points[i].area = exp(points[i].log_front);
    series(points, series_y, count, factor);
    for (int i = 0; i < count; ++i) {
      Point& p = points[i];
      const VecMask mirrored = lambda[i] < 0.0, complement = by_series[i] | mirrored;
      if (any(~by_series[i])) {
        const Vec fraction =
            continued_fraction(select(mirrored, p.b, p.a), select(mirrored, p.a, p.b), select(mirrored, y[i], x[i]),
                               select(mirrored, x[i], y[i]), abs(lambda[i]), ~by_series[i]);
        factor[i] = select(by_series[i], factor[i], fraction);
      }
      p.fraction = keep(~complement, factor[i]);
      const Vec part = min(p.area * factor[i], splat(1));
      if (!logarithm) {
        p.area = select(complement, 1.0 - part, part);
        continue;
      }
      if (any(complement)) p.area = log1p(keep(complement, -part));
      if (any(~complement)) p.area = select(complement, p.area, min(p.log_front + log(factor[i]), Vec{}));
    }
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

  // The sum over n of (a + b)_n y^n / (b)_(n + 1) (DLMF 8.17.8), with one division in eight terms.
  static void series(const Point* points, const Vec* y, int count, Vec* sums) {
    Vec terms[kVectors];
    VecMask active[kVectors], any_active{};
    for (int i = 0; i < count; ++i) {
      sums[i] = terms[i] = 1.0 / points[i].b;
      active[i] = y[i] > 0.0;
      any_active |= active[i];
    }
    for (int n = 0; n < kMostTerms && any(std::exchange(any_active, VecMask{})); n += 8) {
      for (int i = 0; i < count; ++i) {
        const Vec rising = (points[i].a + points[i].b + static_cast<double>(n)) * y[i];
        const Vec first_divisor = points[i].b + static_cast<double>(n + 1);
        Vec term = terms[i] * rising, added = term, scale = first_divisor;
        MANYFIT_UNROLL
        for (int step = 1; step < 8; ++step) {
          const Vec divisor = first_divisor + static_cast<double>(step);
          term *= mul_add(splat(step), y[i], rising);
          added = mul_add(added, divisor, term);
          scale *= divisor;
        }
        scale = 1.0 / scale;
        sums[i] = select(active[i], mul_add(added, scale, sums[i]), sums[i]);
        active[i] &= term * scale > kSeriesTolerance * sums[i];
        terms[i] = keep(active[i], term * scale);  // or it would go on into slow subnormal numbers
        any_active |= active[i];
      }
    }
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
};

}  // namespace manyfit
