#include "estimators/window_estimates.hpp"

#include "inference/member_writer.hpp"
#include "layouts/windows/run.hpp"

namespace manyfit {
namespace {

// These two are half of the bounds in digits_at_risk, so that no rounding could take an ordinary window over those: of
// a variance's inflation, and of the square of a coefficient's relative error in eps.
constexpr double kOrdinaryInflation = 500, kOrdinaryCancellation = 256 * 256 / 2;
// The least tolerance that the rank rule is taken to have. It keeps ordinary columns far from kConstantShare too.
constexpr double kOrdinaryTolerance = 1e-20;

// The fit of a model with an intercept. Arrays are indexed by column of [1 X y].
template <class Size>
struct RootFreeFit {
  Vec coef[kMostRootFreeSize], variance[kMostRootFreeSize];  // the second is per unit of residual variance
  Vec rss;
  VecMask ordinary;

  // The rank rule drops a column whose pivot is at most the sum of tolerance[i] |x[i]| |g[i]|, where g regresses it on
  // those before. Over the pivot, |g[i]| is at most sqrt(variance[i]). So no column is dropped while each
  // |x[i]|^2 variance[i] is under its entry of `most_leverage`.
  MANYFIT_INLINE RootFreeFit(PackedTriangle<Size> u, const double* most_leverage) {
    const Index y = u.size - 1;
    const Vec total = u[0][0];
    Vec mean[kMostRootFreeSize], spread[kMostRootFreeSize];  // the second is the centred sum of squares
    Vec least_pivot = total;
#pragma GCC unroll 8
    for (Index c = 1; c <= y; ++c) {
      mean[c] = u.shift()[c] + u[0][c];
      spread[c] = u[c][c];
      least_pivot = min(u[c][c], least_pivot);
      for (Index i = 1; i < c; ++i) spread[c] = mul_add(u[i][i] * u[i][c], u[i][c], spread[c]);
    }
    rss = u[y][y];
    find_variances(u, mean);

    Vec magnitude = spread[y], intercept_magnitude = mean[y] * mean[y];
    ordinary = (least_pivot >= kLeastDecayedSquare) & (total * variance[0] < most_leverage[0]) &
               (total * intercept_magnitude * (kOrdinaryTolerance * kOrdinaryTolerance) < rss);
    coef[0] = mean[y];
#pragma GCC unroll 8
    for (Index j = y - 1; j > 0; --j) {
      coef[j] = u[j][y];
      for (Index c = y - 1; c > j; --c) coef[j] = mul_add(-u[j][c], coef[c], coef[j]);
      coef[0] = mul_add(-mean[j], coef[j], coef[0]);
      const Vec square = coef[j] * coef[j], mean_square = mean[j] * mean[j];
      magnitude = mul_add(square, spread[j], magnitude);
      intercept_magnitude = mul_add(square, mean_square, intercept_magnitude);
      ordinary &= (variance[j] * spread[j] < kOrdinaryInflation) &
                  (variance[j] * mul_add(total, mean_square, spread[j]) < most_leverage[j]);
    }
    const Vec intercept_reference = max(coef[0] * coef[0], variance[0] * rss);
    ordinary &= (magnitude < kOrdinaryCancellation * rss) & (u.nobs() > static_cast<double>(y)) &
                (mul_add(variance[0], magnitude, intercept_magnitude) < kOrdinaryCancellation * intercept_reference);
  }

 private:
  // From the columns of inv(U), with the intercept's entry moved from the means to the origin.
  MANYFIT_INLINE void find_variances(PackedTriangle<Size> u, const Vec* mean) {
    const Index y = u.size - 1;
    variance[0] = 1.0 / u[0][0];
#pragma GCC unroll 8
    for (Index j = 1; j < y; ++j) {
      Vec regression[kMostRootFreeSize], level = mean[j];  // of column j on those before it
      variance[j] = 1.0 / u[j][j];
      for (Index i = j - 1; i > 0; --i) {
        regression[i] = u[i][j];
        for (Index c = j - 1; c > i; --c) regression[i] = mul_add(-u[i][c], regression[c], regression[i]);
        level = mul_add(-mean[i], regression[i], level);
        variance[i] = mul_add(regression[i] * variance[j], regression[i], variance[i]);
      }
      variance[0] = mul_add(level * variance[j], level, variance[0]);
    }
  }
};

class EstimateRunSink : public RunSink {
 public:
  EstimateRunSink(std::unique_ptr<TriangleSink<Vec>> general, const Model& model, const Estimates& out,
                  std::atomic<unsigned>& statuses)
      : RunSink(std::move(general)), min_obs_(model.min_obs), out_(out), statuses_(statuses) {
    const Index k = model.coefficients();
    for (Index j = 0; j < k; ++j) {
      const double share = 2 * static_cast<double>(k) * std::max(model.tolerance[j], kOrdinaryTolerance);
      most_leverage_[j] = 1 / (share * share);
    }
    if (out.members.need_any()) members_ = std::make_unique<MemberWriter<Vec>>(out.members, k);
    uses(out.coef, k);
    uses(out.se, k);
    uses(out.residual_norm);
    uses(out.rank);
    uses(out.status);
    uses(out.refined);
    uses(out.nobs);
  }

  ~EstimateRunSink() override {
    if (any(any_too_few_)) statuses_ |= kTooFewRows;
  }

  void take_run(const WindowRun& run, VecMask* done) override {
    with_run_size(run.triangles.size, [&](auto size) { solve(size, run, done); });
  }

 private:
  template <class Size>
  void solve(Size size, WindowRun run, VecMask* done) {
    const Index k = size - 1;
    const Estimates out = out_;
    for (Index t = 0; t < run.count; ++t) {
      const PackedTriangle<Size> u{run.triangles[t].data, size};
      const RootFreeFit<Size> fit(u, most_leverage_);
      const Vec nobs = u.nobs();
      const VecMask too_few = nobs < min_obs_;
      any_too_few_ |= too_few;
      done[t] = fit.ordinary | too_few;
      const auto if_solved = [&](Vec value) { return select(too_few, splat(kNaN), value); };
      const LaneFits fits = run.fits[t];
      Vec coef[kMostRootFreeSize], se[kMostRootFreeSize];
      for (Index j = 0; j < k; ++j) coef[j] = if_solved(fit.coef[j]);
      if (out.coef) write_short_rows(coef, k, out.coef, fits);
      write_integers(too_few & Index{kTooFewRows}, out.status, fits);
      write_integers(VecIndex{}, out.refined, fits);
      if (out.nobs) write_integers(to_integers(nobs), out.nobs, fits);
      if (out.rank) write_integers(~too_few & k, out.rank, fits);
      if (!out.se && !out.residual_norm && !members_) continue;

      const Vec rss = if_solved(fit.rss), df = keep(~too_few, nobs - static_cast<double>(k));
      const Vec norm = sqrt(rss), residual_variance = rss / df;
      for (Index j = 0; j < k; ++j) se[j] = sqrt(residual_variance * fit.variance[j]);
      if (out.se) write_short_rows(se, k, out.se, fits);
      if (out.residual_norm) write_short_rows(&norm, 1, out.residual_norm, fits);
      if (!members_) continue;
      std::copy_n(coef, k, coef_);
      std::copy_n(se, k, se_);
      write_members(run.triangles[t], done[t], norm, df, run.fits[t].at);
    }
  }

  // The tails' series may not end on what the other lanes hold, so those get NaN.
  __attribute__((noinline)) void write_members(PackedTriangle<Index> u, VecMask done, Vec norm, Vec df,
                                               const Index* fits) {
    const Index y = u.size - 1;
    for (Index j = 0; j < y; ++j) se_[j] = select(done, se_[j], splat(kNaN));
    norm = select(done, norm, splat(kNaN));
    df = keep(done, df);
    if (out_.members.need_tests()) members_->write_tests(coef_, se_, df, fits);
    // To the bit as from the stored triangle.
    Variation<Vec> variation;
    for (Index i = 1; i < y && out_.members.need_variation(); ++i) {
      const Vec effect = sqrt(u[i][i]) * u[i][y];
      variation.explained_norm = mul_add(effect, effect, variation.explained_norm);
    }
    variation.explained_norm = sqrt(variation.explained_norm);
    variation.model_df = splat(static_cast<double>(y - 1));
    members_->write_goodness(variation, norm, norm / sqrt(df), df, fits);
  }

  double min_obs_, most_leverage_[kMostRootFreeSize];
  const Estimates& out_;
  std::atomic<unsigned>& statuses_;
  std::unique_ptr<MemberWriter<Vec>> members_;
  Vec coef_[kMostRootFreeSize], se_[kMostRootFreeSize];
  VecMask any_too_few_{};
};

}  // namespace

Estimator with_window_runs(Estimator general, const Model& model, const Estimates& out,
                           std::atomic<unsigned>& statuses) {
  if (!model.intercept || model.method == Method::kSvd || model.size() > kMostRootFreeSize) return general;
  general.for_lanes = [&, make_general = general.for_lanes] {
    return std::make_unique<EstimateRunSink>(make_general(), model, out, statuses);
  };
  return general;
}

}  // namespace manyfit
