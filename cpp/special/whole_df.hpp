// The tail of |t| on a whole number of degrees of freedom, in a fraction of the operations that the beta function
// takes.
//
// With q = t^2 / df and s = t / sqrt(1 + q), the area is (1 + q)^(-df / 2) / (1 + s G). G lies between about 0.6 and
// 1.3, and is smooth in s / (s + kBend), so a short polynomial gives it to rounding. Each df has its own, which is
// interpolated from the beta function when it is first needed.
#pragma once

#include <atomic>

#include "runtime/transpose.hpp"
#include "special/beta.hpp"

namespace manyfit {

class WholeDfTail {
 public:
  // More would seldom be met again: an expanding window has another df on every row.
  static constexpr int kMostDf = 2048;
  // A larger t could overflow when squared.
  static constexpr double kMostT = 1e100;

  static VecMask has_table(Vec df) { return (df >= 1.0) & (df <= double{kMostDf}) & ((df + 0x1p52) - 0x1p52 == df); }

  // For t >= 0. Gives the natural logarithm if asked.
  MANYFIT_INLINE Vec operator()(Vec t, Vec df, bool logarithm) {
    if (any(df != df_)) load(df);
    const Vec q = t * t * inverse_df_, root = sqrt(1.0 + q);
    const Vec w = mul_add(t / mul_add(splat(kBend), root, t), stretch_, splat(-1));
    const Vec excess = t * polynomial(powers_, w), log_power = -0.5 * df * log1p(q);
    return logarithm ? log_power - log1p(excess / root) : exp(log_power) * (root / (root + excess));
  }

 private:
  static constexpr int kTerms = 24;
  static constexpr double kBend = 4;  // near the s at which the fewest terms suffice

  // Takes s / (s + kBend) to [0, 2].
  template <class V>
  static V stretch_of(V df) {
    return 2.0 + 2 * kBend / sqrt(df);
  }

  void load(Vec df) {
    const double* tables[kLanes];
    for (int l = 0; l < kLanes; ++l) tables[l] = table_of(static_cast<int>(df[l]));
    if (any(df != df[0])) {
      for (int j = 0; j < kTerms; ++j) powers_[j] = per_lane<Vec>([&](int l) { return tables[l][j]; });
    } else {
      for (int j = 0; j < kTerms; ++j) powers_[j] = splat(tables[0][j]);
    }
    df_ = df;
    inverse_df_ = 1.0 / df;
    stretch_ = stretch_of(df);
  }

  // G's coefficients from the constant up, in a variable that spans [-1, 1].
  // With no lock, so that a fork is safe. Threads that race make the same table.
  static const double* table_of(int df) {
    static std::atomic<const double*> tables[kMostDf + 1];
    const double* known = tables[df].load(std::memory_order_acquire);
    if (known) return known;
    auto made = std::make_unique<double[]>(kTerms);
    interpolate(df, made.get());
    return tables[df].compare_exchange_strong(known, made.get()) ? made.release() : known;
  }

  // G at s, where it neither cancels nor underflows.
  static Vec exact(Vec s, double df) {
    BetaTails::Point point;
    point.a = splat(0.5 * df);
    point.b = splat(0.5);
    point.log_beta = BetaTails::log_beta(point.a, point.b);
    point.r = s / sqrt(df - s * s);
    BetaTails::evaluate(&point, 1, true);
    return per_lane<Vec>([&](int l) {
      const double r = point.r[l], log_power = -0.5 * df * std::log1p(r * r);
      if (point.fraction[l] == 0) return std::expm1(log_power - point.area[l]) / s[l];
      return (std::exp(point.log_beta[l]) * std::sqrt(df) / (s[l] * point.fraction[l]) - 1) / s[l];
    });
  }

  // At Chebyshev's nodes.
  static void interpolate(double df, double* table) {
    static_assert(kTerms % kLanes == 0);
    double nodes[kTerms], values[kTerms];
    for (int i = 0; i < kTerms; ++i) nodes[i] = std::cos(std::numbers::pi * (i + 0.5) / kTerms);
    for (int i = 0; i < kTerms; i += kLanes) {
      const Vec share = (manyfit::load(nodes + i) + 1.0) / stretch_of(df);
      store(values + i, exact(kBend * share / (1.0 - share), df));
    }
    // Newton's divided differences, and then from their nested form to powers.
    for (int order = 1; order < kTerms; ++order) {
      for (int i = kTerms - 1; i >= order; --i) values[i] = (values[i] - values[i - 1]) / (nodes[i] - nodes[i - order]);
    }
    for (int order = kTerms - 2; order >= 0; --order) {
      for (int i = order; i < kTerms - 1; ++i) values[i] -= nodes[order] * values[i + 1];
    }
    std::copy_n(values, kTerms, table);
  }

  Vec df_{}, inverse_df_{}, stretch_{}, powers_[kTerms] = {};
};

}  // namespace manyfit
