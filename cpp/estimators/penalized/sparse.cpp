// The lasso, the elastic net and the bridge for each fit, and the choice of their penalty.
#include <numbers>

#include "estimators/penalized/lasso_lanes.hpp"
#include "estimators/penalized/path.hpp"
#include "layouts/copied.hpp"
#include "linalg/qr.hpp"

namespace manyfit {
namespace {

// A column is constant in the training folds if preparation leaves less than this share of its square: (140 eps)^2.
constexpr double kConstantInFoldShare = 1e-27;
// No ridge penalty makes all slopes 0, so its grid starts where that of an elastic net with this l1_ratio would.
constexpr double kRidgeGridL1Ratio = 1e-3;

// Solves a path in the lanes where it can, and one fit at a time where it cannot.
template <class V>
class PathSolver {
 public:
  PathSolver(const SparsePenalty& penalty, Job& job) : penalty_(penalty), job_(job) {}

  // Returns where it converged. `df`, unless null, gets the slopes' degrees of freedom.
  Mask<V> solve(const Centred<V>& fit, const std::vector<V>& given, Columns<V>& coef, V* df) {
    const Index count = std::ssize(given), p = fit.predictors();
    const bool is_net = !(penalty_.power > 0) || penalty_.power == 1;
    scaled_ = given;
    for (V& alpha : scaled_) alpha = penalty_.power == 1 ? alpha / (2.0 * fit.weight) : alpha;
    const std::vector<V>& alphas = scaled_;
    V solved{};
    coef.resize(count, p);
    if constexpr (kWidth<V> > 1) {
      if (is_net && !lanes_) lanes_.emplace(p);
      if (is_net) solved = keep(lanes_->solve(fit, alphas, penalty_.l1_ratio, coef), splat(1));
    }
    for (int l = 0; l < kWidth<V>; ++l) {
      if (lane(solved, l) > 0) continue;
      const Centred<double>& one = lane_of(fit, l);
      alphas_.resize(count);
      df_.resize(count);
      for (Index a = 0; a < count; ++a) alphas_[a] = lane(alphas[a], l);
      set_lane(solved, l,
               is_net ? lasso_path(one, alphas_, penalty_.l1_ratio, coef_, job_)
                      : bridge_path(one, alphas_, penalty_.power, coef_, df ? df_.data() : nullptr, job_));
      for (Index a = 0; a < count; ++a) {
        for (Index j = 0; j < p; ++j) set_lane(coef[a][j], l, coef_[a][j]);
        if (df) set_lane(df[a], l, df_[a]);
      }
    }
    for (Index a = 0; df && is_net && a < count; ++a) {
      df[a] = V{};
      for (Index j = 0; j < p; ++j) df[a] += keep(coef[a][j] != 0.0, splat<V>(1));
    }
    return solved > 0.0;
  }

 private:
  const Centred<double>& lane_of(const Centred<double>& fit, int) { return fit; }

  const Centred<double>& lane_of(const Centred<Vec>& fit, int l) {
    one_.a.resize(fit.a.count, fit.a.length);
    one_.unit.resize(fit.a.count);
    one_.factor.resize(fit.a.count);
    for (Index c = 0; c < fit.a.count; ++c) {
      for (Index i = 0; i < fit.a.length; ++i) one_.a[c][i] = fit.a[c][i][l];
      one_.unit[c] = fit.unit[c][l];
      one_.factor[c] = fit.factor[c][l];
    }
    one_.weight = fit.weight[l];
    one_.nobs = fit.nobs[l];
    return one_;
  }

  const SparsePenalty& penalty_;
  Job& job_;
  std::optional<LassoLanes> lanes_;
  std::vector<V> scaled_;
  Centred<double> one_;
  Columns<double> coef_;
  std::vector<double> alphas_, df_;
};

// The squared norm of y - X slopes - level * ones, over rows [begin, end) of columns [X y].
template <class V>
V residual_square(MatrixView<V> columns, Index p, Index begin, Index end, const V* slopes, const V* ones, V level,
                  std::vector<V>& residual) {
  residual.assign(columns[p] + begin, columns[p] + end);
  if (ones) add_multiple(residual.data(), -level, ones + begin, end - begin);
  for (Index j = 0; j < p; ++j) {
    if (any(slopes[j] != 0.0)) add_multiple(residual.data(), -slopes[j], columns[j] + begin, end - begin);
  }
  return dot(residual.data(), residual.data(), end - begin);
}

// Fits all folds but one, and tries the path on that one.
template <class V>
class FoldTrial {
 public:
  FoldTrial(const SparsePenalty& penalty, bool intercept, Job& job)
      : solver(penalty, job), is_bridge_(penalty.power == penalty.power), intercept_(intercept), job_(job) {}

  Mask<V> run(const Centred<V>& whole, const Folds<V>& folds, Index fold, const std::vector<V>& alphas, V* errors) {
    const Index p = whole.predictors(), begin = folds.start[fold], end = folds.start[fold + 1];
    merge_others(whole, folds, begin, end);
    alphas_ = alphas;
    // The bridge's penalty stands against a sum over rows, so it shrinks with them.
    for (V& alpha : alphas_) alpha = is_bridge_ ? alpha * (training_.weight / whole.weight) : alpha;
    const Mask<V> converged = solver.solve(training_, alphas_, coef_, nullptr);
    for (Index a = 0; a < coef_.count; ++a) {
      const V level = training_.mean[p] - dot(training_.mean.data(), coef_[a], p);
      errors[a] =
          residual_square<V>(folds.columns.corner(1, 0), p, begin, end, coef_[a], folds.columns[0], level, residual);
    }
    return converged;
  }

  PathSolver<V> solver;
  std::vector<V> residual;

 private:
  // The units stay those of the whole fit, and `mean` is in them.
  void merge_others(const Centred<V>& whole, const Folds<V>& folds, Index begin, Index end) {
    const Index count = whole.a.count, m = folds.columns.length - (end - begin);
    const auto others = [&](Index c, V* to) {
      std::copy(folds.columns[c] + end, folds.columns[c] + folds.columns.length,
                std::copy_n(folds.columns[c], begin, to));
    };
    training_.unit = whole.unit;
    training_.factor = whole.factor;
    training_.nobs = whole.nobs;
    training_.mean.assign(count, V{});
    training_.a.resize(count, m);
    residual.resize(m);
    V* root = residual.data();
    others(0, root);
    training_.weight = dot(root, root, m);
    for (Index c = 0; c < count; ++c) {
      V* column = training_.a[c];
      others(c + 1, column);
      if (!intercept_) continue;
      const V before = dot(column, column, m);
      training_.mean[c] = keep(training_.weight > 0.0, dot(column, root, m) / training_.weight);
      add_multiple(column, -training_.mean[c], root, m);
      const Mask<V> varies = dot(column, column, m) > kConstantInFoldShare * before;
      for (Index i = 0; i < m && any(invert(varies)); ++i) column[i] = keep(varies, column[i]);
    }
    if (m <= count) return;
    factor_qr(QrFactors<V>{training_.a, m, count, root}, job_);
    training_.a.length = count;
    for (Index c = 0; c < count; ++c) std::fill(training_.a[c] + c + 1, training_.a[c] + count, V{});
  }

  bool is_bridge_, intercept_;
  Job& job_;
  Centred<V> training_;
  Columns<V> coef_;
  std::vector<V> alphas_;
};

template <class V>
class SparseSink : public CentredSink<V> {
 public:
  SparseSink(const Tuning& tuning, const SparsePenalty& penalty, const PathResults& out, Job& job)
      : tuning_(tuning),
        penalty_(penalty),
        job_(job),
        path_(tuning, out),
        trial_(penalty, tuning.preparation.intercept, job) {}

  void take(CentredSource<V>& source, FitRows<V>& rows) override {
    const Centred<V>& fit = source.fit;
    const V scale = penalty_.own_grid ? alpha_max(fit) : splat<V>(1);
    for (Index a = 0; a < path_.count; ++a) path_.value[a] = scale * tuning_.values[a];
    const Index folds = tuning_.choice == Choice::kFolds ? penalty_.folds : 0;
    if (folds > 0) source.split(rows, folds, folds_);
    errors_.resize(folds, path_.count);
    failed_.resize(folds + 1);
    const auto run = [&](FoldTrial<V>& trial, Index task) {
      const Mask<V> converged = task == folds ? trial.solver.solve(fit, path_.value, path_.coef, path_.df.data())
                                              : trial.run(fit, folds_, task, path_.value, errors_[task]);
      failed_[task] = keep(invert(converged), splat<V>(kNotConverged));
    };
    if (folds > 0 && fit.predictors() > Plan::kMostLaneColumns) {
      job_.run(folds + 1, [&](Tasks& tasks) {
        FoldTrial<V> trial(penalty_, tuning_.preparation.intercept, job_);
        for (Index task; tasks.next(task);) run(trial, task);
      });
    } else {
      for (Index task = 0; task <= folds; ++task) {
        run(trial_, task);
        job_.checkpoint();
      }
    }
    score(fit);
    path_.write(fit, rows.fits);
  }

 private:
  // The least penalty at which all slopes are 0.
  V alpha_max(const Centred<V>& fit) const {
    V largest{};
    for (Index j = 0; j < fit.predictors(); ++j) {
      largest = max(abs(dot(fit.a[j], fit.response(), fit.rows())) / fit.factor[j], largest);
    }
    return largest / fit.weight * fit.unit.back() / (penalty_.l1_ratio > 0 ? penalty_.l1_ratio : kRidgeGridL1Ratio);
  }

  void score(const Centred<V>& fit) {
    V failed{};
    for (const V& flag : failed_) failed = max(flag, failed);
    const auto log = [](V x) { return per_lane<V>([&](int l) { return std::log(lane(x, l)); }); };
    const bool by_likelihood = tuning_.choice == Choice::kAic || tuning_.choice == Choice::kBic;
    const V cost_per_df = tuning_.choice == Choice::kBic ? log(fit.nobs) : splat<V>(2);
    const V constant = by_likelihood ? log(2 * std::numbers::pi / fit.nobs) + 2.0 * log(fit.unit.back()) + 1.0 : V{};
    for (Index a = 0; a < path_.count; ++a) {
      path_.flags[a] = failed;
      path_.df[a] += static_cast<double>(tuning_.preparation.intercept);
      path_.rss[a] =
          residual_square<V>(fit.a, fit.predictors(), 0, fit.rows(), path_.coef[a], nullptr, V{}, trial_.residual);
      V sum = keep(fit.nobs < 2.0, splat<V>(kNaN));
      for (Index fold = 0; fold < errors_.count; ++fold) sum += errors_[fold][a];
      path_.score[a] =
          by_likelihood ? fit.nobs * (log(path_.rss[a]) + constant) - fit.log_weight + cost_per_df * (path_.df[a] + 1.0)
                        : sum / fit.weight;
    }
  }

  const Tuning& tuning_;
  const SparsePenalty& penalty_;
  Job& job_;
  Path<V> path_;
  FoldTrial<V> trial_;
  Folds<V> folds_;
  Columns<V> errors_;
  std::vector<V> failed_;
};

}  // namespace

void sparse_fits(const Rows& rows, const Tuning& tuning, const SparsePenalty& penalty, const PathResults& out,
                 Job& job) {
  for_each_centred(rows, {rows.fits()}, tuning.preparation, CentredEstimator::of<SparseSink>(tuning, penalty, out, job),
                   job);
}

unsigned least_angles(const Rows& rows, const Preparation& preparation, std::vector<double>& alphas,
                      std::vector<double>& coef, Job& job) {
  const bool intercept = preparation.intercept;
  CentredSource<double> source(rows, preparation, job);
  for_each_single_fit(rows, job, [&] { return [&](FitRows<double>& all) { source.load(all); }; });
  std::vector<double> slopes;
  const bool finished = lasso_knots(source.fit, alphas, slopes, job);
  const Index p = source.fit.predictors(), k = p + intercept;
  coef.resize(alphas.size() * k);
  for (Index a = 0; a < std::ssize(alphas); ++a)
    unscale<double>(source.fit, intercept, slopes.data() + a * p, coef.data() + a * k);
  return static_cast<unsigned>(source.fit.status) | (finished ? 0 : kNotConverged);
}

}  // namespace manyfit
