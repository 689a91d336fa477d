// The working correlation of estimating equations: its estimate, and whitening by it.
#pragma once

#include <cmath>
#include <numeric>
#include <utility>

#include "estimators/clustered/fixed_part.hpp"
#include "linalg/thresholds.hpp"

namespace manyfit {

class WorkingCorrelation {
 public:
  WorkingCorrelation(const WorkingModel& model, const LevelIndex& clusters, Job& job)
      : model_(model), clusters_(clusters), job_(job) {}

  void load_design() {
    longest = 0;
    for (Index g = 0; g < clusters_.count(); ++g) longest = std::max(longest, clusters_.size(g));
    clusters_at_.assign(longest + 1, 0);
    for (Index g = 0; g < clusters_.count(); ++g) ++clusters_at_[clusters_.size(g) - 1];
    for (Index t = longest - 1; t >= 0; --t) clusters_at_[t] += clusters_at_[t + 1];
  }

  // Returns whether the estimate is positive definite.
  bool estimate(const double* residuals, Index n) {
    const double square = dot(residuals, residuals, n), scale = square > 0 ? static_cast<double>(n) / square : 0;
    alpha = 0;
    if (has_matrix()) return estimate_matrix(residuals, scale);
    if (longest < 2 || model_.correlation == WorkingModel::kIndependence) return true;
    if (model_.correlation == WorkingModel::kAr1) {
      estimate_decay(residuals, scale);
      return std::abs(alpha) < 1;
    }
    double products = -square, pairs = 0;
    for (Index g = 0; g < clusters_.count(); ++g) {
      products += std::pow(std::accumulate(residuals + clusters_.start[g], residuals + clusters_.start[g + 1], 0.0), 2);
      pairs += static_cast<double>(clusters_.size(g) * (clusters_.size(g) - 1));
    }
    alpha = products * scale / pairs;
    return alpha < 1 && 1 + alpha * static_cast<double>(longest - 1) > 0;
  }

  void whiten(double* column) const {
    const double inv_deviation =
        1 / std::sqrt(model_.correlation == WorkingModel::kAr1 ? 1 - alpha * alpha : 1 - alpha);
    for (Index g = 0; g < clusters_.count() && (has_matrix() || alpha != 0); ++g) {
      double* x = column + clusters_.start[g];
      const Index size = clusters_.size(g);
      if (has_matrix()) {
        solve_lower(root_, size, x);
      } else if (model_.correlation == WorkingModel::kAr1) {
        for (Index t = size - 1; t > 0; --t) x[t] = (x[t] - alpha * x[t - 1]) * inv_deviation;
      } else {
        const double count = static_cast<double>(size), mean = std::accumulate(x, x + size, 0.0) / count;
        const double level = mean / std::sqrt(1 + alpha * (count - 1));
        for (Index t = 0; t < size; ++t) x[t] = (x[t] - mean) * inv_deviation + level;
      }
    }
  }

  bool has_matrix() const { return model_.correlation >= WorkingModel::kUnstructured; }

  Index longest = 0;
  double alpha = 0;
  Columns<double> matrix;  // matrix[t][0:t+1]

 private:
  // 45 eps: a smaller step in alpha, or relative rise in the misfit, is rounding.
  static constexpr double kRounding = 1e-14;
  static constexpr int kMostIterations = 1000;
  static constexpr Index kRowsPerCheckpoint = 256;

  bool estimate_matrix(const double* residuals, double scale) {
    matrix.clear(longest, longest);
    for (Index g = 0; g < clusters_.count() && !model_.given; ++g) {
      const double* e = residuals + clusters_.start[g];
      for (Index t = 1; t < clusters_.size(g); ++t) add_multiple(matrix[t], e[t] * scale / clusters_at_[t], e, t);
    }
    for (Index t = 0; t < longest; ++t) {
      matrix[t][t] = 1;
      if (model_.given) std::copy_n(model_.given + t * model_.longest, t + 1, matrix[t]);
    }
    root_.assign(matrix);
    return cholesky(root_, job_);
  }

  // Fits alpha^lag to the products at every lag, by Gauss-Newton steps from the first lag's mean.
  void estimate_decay(const double* residuals, double scale) {
    std::vector<double> sums(longest), pairs(longest + 1);
    for (Index g = 0; g < clusters_.count(); ++g) {
      const double* e = residuals + clusters_.start[g];
      for (Index t = 0, size = clusters_.size(g); t + 1 < size; ++t) {
        add_multiple(sums.data() + 1, e[t] * scale, e + t + 1, size - t - 1);
        if (t % kRowsPerCheckpoint == kRowsPerCheckpoint - 1) job_.checkpoint();
      }
    }
    for (Index lag = longest - 1; lag > 0; --lag) pairs[lag] = pairs[lag + 1] + clusters_at_[lag];
    const auto measure = [&](double at, double& step) {
      double misfit = 0, slope = 0, curvature = 0, power = 1;
      for (Index lag = 1; lag < longest && std::abs(power) > kSmallestToSquare; ++lag) {
        const double rate = static_cast<double>(lag) * power;
        power *= at;
        misfit += power * (pairs[lag] * power - 2 * sums[lag]);
        slope += rate * (sums[lag] - pairs[lag] * power);
        curvature += rate * rate * pairs[lag];
      }
      step = slope / curvature;
      return misfit;
    };
    alpha = std::clamp(sums[1] / pairs[1], -1.0, 1.0);
    double step, next;
    double misfit = measure(alpha, step);
    for (int iteration = 0; iteration < kMostIterations && std::abs(step) > kRounding; ++iteration) {
      const double trial = measure(alpha + step, next);
      if (trial <= misfit + kRounding * std::abs(misfit)) {
        alpha += std::exchange(step, next);
        misfit = trial;
      } else {
        step /= 2;
      }
    }
  }

  const WorkingModel& model_;
  const LevelIndex& clusters_;
  Job& job_;
  std::vector<double> clusters_at_;  // how many clusters have each position
  Columns<double> root_;
};

}  // namespace manyfit
