// The least-squares fit of alpha^lag to the products of residuals within clusters, at every lag.
#pragma once

#include <cmath>
#include <utility>

#include "estimators/clustered/cluster_positions.hpp"
#include "linalg/thresholds.hpp"

namespace manyfit {

class LagProducts {
 public:
  LagProducts(const ClusterPositions& clusters, Job& job) : clusters_(clusters), job_(job) {}

  void load_design() {
    Index span = 0;
    has_gaps_ = false;
    for (Index g = 0; g < clusters_.count(); ++g) {
      span = std::max(span, clusters_.positions(g).back() - clusters_.positions(g).front());
      has_gaps_ = has_gaps_ || clusters_.has_gaps(g);
    }
    const std::vector<double> ones(clusters_.start(clusters_.count()), 1.0);
    pairs_.assign(span + 1, 0);
    sums_.resize(span + 1);
    add_products(ones.data(), 1, pairs_);
    lags_.clear();
    for (Index lag = 1; lag <= span; ++lag) {
      if (pairs_[lag] > 0) lags_.push_back(lag);
    }
  }

  // By Gauss-Newton steps. The products are multiplied by `scale`.
  double fit(const double* residuals, double scale) {
    constexpr double kRounding = 1e-14;  // 45 eps: a smaller step, or relative rise in the misfit
    constexpr int kMostIterations = 1000;
    for (const Index lag : lags_) sums_[lag] = 0;
    add_products(residuals, scale, sums_);
    double alpha = has_gaps_ ? best_on_grid() : std::clamp(sums_[1] / pairs_[1], -1.0, 1.0);
    Measure now = measure(alpha);
    for (int iteration = 0; iteration < kMostIterations && std::abs(now.step) > kRounding; ++iteration) {
      const Measure trial = measure(alpha + now.step);
      if (trial.misfit <= now.misfit + kRounding * std::abs(now.misfit)) {
        alpha += std::exchange(now, trial).step;
      } else {
        now.step /= 2;
      }
    }
    return alpha;
  }

 private:
  struct Measure {
    double misfit, step;
  };

  void add_products(const double* values, double scale, std::vector<double>& by_lag) const {
    constexpr Index kRowsPerCheckpoint = 256;
    for (Index g = 0; g < clusters_.count(); ++g) {
      const double* e = values + clusters_.start(g);
      const auto at = clusters_.positions(g);
      for (Index t = 0, size = clusters_.size(g); t + 1 < size; ++t) {
        if (clusters_.has_gaps(g)) {
          for (Index s = t + 1; s < size; ++s) by_lag[at[s] - at[t]] += e[t] * scale * e[s];
        } else {
          add_multiple(by_lag.data() + 1, e[t] * scale, e + t + 1, size - t - 1);
        }
        if (t % kRowsPerCheckpoint == kRowsPerCheckpoint - 1) job_.checkpoint();
      }
    }
  }

  Measure measure(double alpha) const {
    double misfit = 0, slope = 0, curvature = 0, power = 1;
    Index last = 0;
    for (const Index lag : lags_) {
      if (lag > last + 1) power *= std::pow(alpha, static_cast<double>(lag - last - 1));
      if (std::abs(power) <= kSmallestToSquare) break;
      const double rate = static_cast<double>(lag) * power;
      power *= alpha;
      misfit += power * (pairs_[lag] * power - 2 * sums_[lag]);
      slope += rate * (sums_[lag] - pairs_[lag] * power);
      curvature += rate * rate * pairs_[lag];
      last = lag;
    }
    return {misfit, curvature > 0 ? slope / curvature : 0};
  }

  // With gaps, the first lag may have few pairs or none. The grid is of the lags over which alpha decays by e, from a
  // share of the first lag to a multiple of the last.
  double best_on_grid() const {
    constexpr double kFirstShare = 0.1, kLastMultiple = 30, kRatio = 1.5;
    double best = 0, least = 0;
    for (const double sign : {1.0, -1.0}) {
      const double first = kFirstShare * static_cast<double>(lags_.front());
      for (double range = first; range < kLastMultiple * static_cast<double>(lags_.back()); range *= kRatio) {
        const double alpha = sign * std::exp(-1 / range), misfit = measure(alpha).misfit;
        if (misfit >= least) continue;
        best = alpha;
        least = misfit;
      }
    }
    return best;
  }

  const ClusterPositions& clusters_;
  Job& job_;
  bool has_gaps_ = false;
  std::vector<Index> lags_;           // that some pair has
  std::vector<double> pairs_, sums_;  // by lag
};

}  // namespace manyfit
