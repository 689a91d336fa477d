// Generalised estimating equations for a normal response (Liang and Zeger 1986): generalised least squares in turn with
// a least-squares fit of the working correlation to the products of the residuals.
#include <cmath>

#include "estimators/clustered/working_correlation.hpp"
#include "layouts/copied.hpp"
#include "triangle/model.hpp"

namespace manyfit {
namespace {

class GeeFit {
 public:
  GeeFit(const FixedEffects& fixed, const WorkingModel& model, bool many, Job& job)
      : out_(fixed),
        model_(model),
        many_(many),
        job_(job),
        fixed_(fixed),
        clusters_(model),
        working_(model, clusters_, job) {}

  void operator()(Index fit, const Columns<double>& table) {
    if (!fixed_.can_be_fitted(fit)) return;
    if (!fixed_.repeats(fit, table, many_)) {
      clusters_.read(table[out_.predictors + 1], model_.has_time ? table[out_.predictors + 2] : nullptr, table.length);
      fixed_.load_design(table, clusters_.index.order);
      working_.load_design();
    }
    fixed_.load_response(fit, table, clusters_.index.order);
    model_.cluster_count[fit] = static_cast<double>(clusters_.count());
    model_.largest_cluster[fit] = static_cast<double>(clusters_.longest);
    const Index k = fixed_.rank(), n = fixed_.rows();
    std::vector<double> beta(k), residuals(n);
    r_.clear(k + 1, k + 1);
    bool definite = true, converged = false;
    for (int iteration = 0; iteration < kMostIterations && !converged; ++iteration) {
      job_.checkpoint();
      fixed_.residuals(beta.data(), residuals.data());
      working_.estimate(residuals.data(), n);
      definite = whiten(residuals);
      if (!definite) break;
      triangulate(whitened_, k + 1, n, r_);
      converged = std::sqrt(dot(r_[k], r_[k], k) * static_cast<double>(n)) <= kTolerance * r_[k][k] + kUnderflow;
      solve_upper(r_, k, r_[k]);
      add_multiple(beta.data(), 1, r_[k], k);
    }
    write_correlation(fit);
    if (!converged) out_.status[fit] |= kNotConverged;
    if (!definite) return;
    fixed_.residuals(beta.data(), residuals.data());
    const double sigma = std::sqrt(dot(residuals.data(), residuals.data(), n) / static_cast<double>(n));
    model_.sigma[fit] = sigma * fixed_.y_unit();
    whiten(residuals);
    const bool estimable = model_.errors == WorkingModel::kClassical || clusters_.count() > 1;
    if (!estimable) out_.status[fit] |= kNoResidualDf;
    if (model_.errors == WorkingModel::kClassical || !estimable) {
      find_root(estimable ? sigma : kNaN);
      fixed_.write(fit, beta.data(), root_);
    } else {
      write_sandwich(fit, beta.data(), sigma > 0 ? sigma : 1);
    }
  }

 private:
  // Converged when a step is under about this many standard errors. The second lets an exact fit, which has none, pass.
  static constexpr double kTolerance = 1e-9, kUnderflow = 1e-300;
  static constexpr int kMostIterations = 500;

  bool whiten(const std::vector<double>& residuals) {
    whitened_.assign(fixed_.columns);
    std::ranges::copy(residuals, whitened_[fixed_.rank()]);
    return working_.whiten(whitened_);
  }

  // Row j is column j of inv(R) times `scale`, with X whitened.
  void find_root(double scale) {
    const Index k = fixed_.rank();
    root_.clear(k, k);
    for (Index j = 0; j < k; ++j) {
      root_[j][j] = scale;
      solve_upper(r_, j + 1, root_[j]);
    }
  }

  // The meat is kept apart from the root, so that a joint test can tell when it is singular.
  void write_sandwich(Index fit, const double* beta, double scale) {
    const Index k = fixed_.rank(), all = out_.coefficients();
    find_root(scale);
    fixed_.write(fit, beta, root_);
    if (model_.errors == WorkingModel::kPooled) {
      pool_scores();
    } else {
      own_scores();
    }
    Columns<double> triangle;
    triangle.clear(k, k);
    triangulate(scores_, k, scores_.length, triangle);
    const MatrixView<double> meat{model_.meat + fit * all * all, all};
    std::fill_n(meat.data, all * all, 0.0);
    for (Index j = 0; j < k; ++j) {
      for (Index c = 0; c < k; ++c) root_[j][c] = triangle[c][j];
      solve_lower(r_, k, root_[j]);
      for (Index c = 0; c < k; ++c) add_multiple(meat[c], root_[j][c] / (scale * scale), root_[j], k);
      solve_upper(r_, k, root_[j]);
    }
    fixed_.write_errors(fit, root_);
  }

  void own_scores() {
    const Index k = fixed_.rank();
    scores_.resize(k, clusters_.count());
    for (Index c = 0; c < k; ++c) {
      for (Index g = 0; g < clusters_.count(); ++g) {
        scores_[c][g] = dot(whitened_[c] + clusters_.start(g), whitened_[k] + clusters_.start(g), clusters_.size(g));
      }
    }
  }

  // The pooled sandwich (Pan 2001): each cluster's design is paired with the residuals of every cluster that has its
  // positions. Where those outnumber the positions, the rows of their triangle give the same sums.
  void pool_scores() {
    const Index k = fixed_.rank();
    scores_.clear(k, fixed_.rows());
    Columns<double> residuals, triangle;
    for (const auto& [positions, starts] : clusters_.patterns()) {
      const Index size = std::ssize(positions), count = std::ssize(starts);
      residuals.resize(size, count);
      for (Index t = 0; t < size; ++t) {
        for (Index g = 0; g < count; ++g)
          residuals[t][g] = whitened_[k][starts[g] + t] / std::sqrt(static_cast<double>(count));
      }
      if (count > size) {
        triangle.clear(size, size);
        triangulate(residuals, size, count, triangle);
      }
      const Columns<double>& pooled = count > size ? triangle : residuals;
      for (Index c = 0; c < k; ++c) {
        for (const Index first : starts) {
          for (Index t = 0; t < size; ++t)
            add_multiple(scores_[c] + first, whitened_[c][first + t], pooled[t], pooled.length);
        }
      }
    }
  }

  void write_correlation(Index fit) const {
    if (model_.correlation != WorkingModel::kUnstructured) {
      model_.estimate[fit] = working_.alpha;
      return;
    }
    const MatrixView<double> to{model_.estimate + fit * model_.positions * model_.positions, model_.positions};
    for (Index t = 0; t < clusters_.end; ++t) {
      for (Index s = 0; s <= t; ++s) to[t][s] = to[s][t] = working_.matrix[t][s];
    }
  }

  const FixedEffects& out_;
  const WorkingModel& model_;
  bool many_;
  Job& job_;
  FixedPart fixed_;
  ClusterPositions clusters_;
  WorkingCorrelation working_;
  Columns<double> whitened_, r_, root_, scores_;
};

}  // namespace

void estimating_equations(const Rows& rows, const FixedEffects& fixed, const WorkingModel& model, Job& job) {
  for_each_copy(rows, job, [&] {
    return [solver = std::make_shared<GeeFit>(fixed, model, rows.fits() > 1, job)](Index fit, Columns<double>& table) {
      (*solver)(fit, table);
    };
  });
}

}  // namespace manyfit
