// The working correlation of estimating equations: its estimate, and whitening by it.
#pragma once

#include "estimators/clustered/lag_products.hpp"

namespace manyfit {

class WorkingCorrelation {
 public:
  WorkingCorrelation(const WorkingModel& model, ClusterPositions& clusters, Job& job)
      : model_(model), clusters_(clusters), job_(job), lag_products_(clusters, job) {}

  void load_design() {
    if (model_.correlation == WorkingModel::kAr1) lag_products_.load_design();
    if (model_.correlation != WorkingModel::kUnstructured) return;
    pairs_.clear(clusters_.end, clusters_.end);
    for (const auto& [at, starts] : clusters_.patterns()) {
      for (std::size_t t = 0; t < at.size(); ++t) {
        for (std::size_t s = 0; s < t; ++s) pairs_[at[t]][at[s]] += static_cast<double>(starts.size());
      }
    }
  }

  void estimate(const double* residuals, Index n) {
    const double square = dot(residuals, residuals, n), scale = square > 0 ? static_cast<double>(n) / square : 0;
    alpha = 0;
    if (model_.correlation == WorkingModel::kUnstructured) estimate_matrix(residuals, scale);
    if (clusters_.longest < 2) return;
    if (model_.correlation == WorkingModel::kAr1) alpha = lag_products_.fit(residuals, scale);
    if (model_.correlation != WorkingModel::kExchangeable) return;
    double products = -square, pairs = 0;
    for (Index g = 0; g < clusters_.count(); ++g) {
      products += std::pow(std::accumulate(residuals + clusters_.start(g), residuals + clusters_.start(g + 1), 0.0), 2);
      pairs += static_cast<double>(clusters_.size(g) * (clusters_.size(g) - 1));
    }
    alpha = products * scale / pairs;
  }

  // Returns whether each cluster's correlation is positive definite.
  bool whiten(Columns<double>& columns) {
    if (model_.correlation >= WorkingModel::kUnstructured) return whiten_by_matrix(columns);
    if (alpha == 0) return true;
    const bool is_ar1 = model_.correlation == WorkingModel::kAr1;
    const double least = is_ar1 ? -1 : -1 / static_cast<double>(clusters_.longest - 1);
    if (!(least < alpha && alpha < 1)) return false;
    if (is_ar1) {
      whiten_ar1(columns);
    } else {
      whiten_exchangeable(columns);
    }
    return true;
  }

  double alpha = 0;
  Columns<double> matrix;  // if unstructured, matrix[t][0:t+1]; NaN for two positions that no cluster has both of

 private:
  void estimate_matrix(const double* residuals, double scale) {
    matrix.clear(clusters_.end, clusters_.end);
    for (Index g = 0; g < clusters_.count(); ++g) {
      const double* e = residuals + clusters_.start(g);
      const auto at = clusters_.positions(g);
      for (Index t = 0; t < clusters_.size(g); ++t) {
        double* column = matrix[at[t]];
        for (Index s = 0; s < t; ++s) column[at[s]] += e[t] * e[s];
      }
    }
    for (Index t = 0; t < matrix.count; ++t) {
      for (Index s = 0; s < t; ++s) matrix[t][s] = pairs_[t][s] > 0 ? matrix[t][s] * scale / pairs_[t][s] : kNaN;
      matrix[t][t] = 1;
    }
  }

  // A pattern that begins a longer one has the leading part of its Cholesky factor.
  bool whiten_by_matrix(Columns<double>& columns) {
    std::span<const Index> factored;
    const auto& patterns = clusters_.patterns();
    for (auto pattern = patterns.rbegin(); pattern != patterns.rend(); ++pattern) {
      const auto at = pattern->positions;
      const Index size = std::ssize(at);
      if (at.size() > factored.size() || !std::ranges::equal(at, factored.first(at.size()))) {
        root_.clear(size, size);
        for (Index t = 0; t < size; ++t) {
          const double* column = model_.given ? model_.given + at[t] * model_.positions : matrix[at[t]];
          for (Index s = 0; s <= t; ++s) root_[t][s] = column[at[s]];
        }
        if (!cholesky(root_, job_)) return false;
        factored = at;
      }
      for (Index c = 0; c < columns.count; ++c) {
        for (const Index start : pattern->starts) solve_lower(root_, size, columns[c] + start);
      }
    }
    return true;
  }

  void whiten_ar1(Columns<double>& columns) const {
    const double adjacent_scale = 1 / std::sqrt(1 - alpha * alpha);
    for (Index g = 0; g < clusters_.count(); ++g) {
      const auto at = clusters_.positions(g);
      for (Index t = clusters_.size(g) - 1; t > 0; --t) {
        const Index lag = at[t] - at[t - 1], row = clusters_.start(g) + t;
        const double rho = lag == 1 ? alpha : std::pow(alpha, static_cast<double>(lag));
        const double scale = lag == 1 ? adjacent_scale : 1 / std::sqrt(1 - rho * rho);
        for (Index c = 0; c < columns.count; ++c)
          columns[c][row] = (columns[c][row] - rho * columns[c][row - 1]) * scale;
      }
    }
  }

  void whiten_exchangeable(Columns<double>& columns) const {
    const double within_scale = 1 / std::sqrt(1 - alpha);
    for (Index g = 0; g < clusters_.count(); ++g) {
      const Index size = clusters_.size(g);
      const double count = static_cast<double>(size), mean_scale = 1 / std::sqrt(1 + alpha * (count - 1));
      for (Index c = 0; c < columns.count; ++c) {
        double* x = columns[c] + clusters_.start(g);
        const double mean = std::accumulate(x, x + size, 0.0) / count;
        for (Index t = 0; t < size; ++t) x[t] = (x[t] - mean) * within_scale + mean * mean_scale;
      }
    }
  }

  const WorkingModel& model_;
  ClusterPositions& clusters_;
  Job& job_;
  LagProducts lag_products_;
  Columns<double> pairs_;  // the clusters that have both positions, laid out as the matrix
  Columns<double> root_;
};

}  // namespace manyfit
