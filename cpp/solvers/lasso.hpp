// The lasso, the elastic net and the bridge for one fit of any shape and condition.
#pragma once

#include <span>

#include "runtime/job.hpp"
#include "solvers/centred.hpp"

namespace manyfit {

// In a Centred's units the objective is |r|^2 / 2 + the sum of l1[j] |b[j]| + l2[j] b[j]^2 / 2.
template <class V>
struct NetPenalty {
  static constexpr double kLargest = 1e150;  // a larger penalty is capped, so that products of two stay finite
  V l1, l2;

  NetPenalty(const Scales<V>& fit, Index j, V alpha, double l1_ratio) {
    const V factor = fit.factor[j], most = V{} + kLargest;
    l1 = alpha * l1_ratio / fit.unit.back() * fit.weight * factor;
    l2 = alpha * (1 - l1_ratio) * factor * fit.weight * factor;
    l1 = l1 < most ? l1 : most;
    l2 = l2 < most ? l2 : most;
  }
};

// The elastic net is a lasso with a row of sqrt(l2) under each column. Its dual point is the residual, scaled until it
// is feasible.
template <class V>
class DualityGap {
 public:
  // `correlation` is the column times the residual, and `rounding_error` its rounding error.
  void add(V b, V correlation, V l1, V l2, V rounding_error) {
    const V augmented_correlation = correlation - l2 * b, size = b < 0.0 ? -b : b,
            excess = (augmented_correlation < 0.0 ? -augmented_correlation : augmented_correlation) - rounding_error;
    scale_ = excess * scale_ > l1 ? l1 / excess : scale_;
    penalty_ += l1 * size;
    product_ += b * augmented_correlation;
    ridge_ += l2 * b * b;
    rounding_ += rounding_error * size;
  }

  // Whether the gap is no more than its own rounding error.
  auto is_closed(V rss) const {
    return (1.0 - scale_) * (1.0 - scale_) * (rss + ridge_) * 0.5 + (penalty_ - scale_ * product_) <= 2.0 * rounding_;
  }

 private:
  V scale_ = V{} + 1.0, penalty_{}, product_{}, ridge_{}, rounding_{};
};

// coef[a] gets the slopes at alphas[a], which descend. Returns whether all converged.
bool lasso_path(const Centred<double>& fit, std::span<const double> alphas, double l1_ratio, Columns<double>& coef,
                Job& job);

// The same for rss + alpha * sum(|b|^power). Unless it is null, `df` gets each one's degrees of freedom.
bool bridge_path(const Centred<double>& fit, std::span<const double> alphas, double power, Columns<double>& coef,
                 double* df, Job& job);

// The knots of the lasso's path, and the slopes at each in turn. False if ties kept it from its end.
bool lasso_knots(const Centred<double>& fit, std::vector<double>& alphas, std::vector<double>& coef, Job& job);

}  // namespace manyfit
