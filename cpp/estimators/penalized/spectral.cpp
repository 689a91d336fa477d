// Ridge and principal components, for fits with a design each.
#include "estimators/penalized/filter.hpp"
#include "estimators/penalized/shared_spectrum.hpp"

namespace manyfit {
namespace {

template <class V>
class SpectralSink : public CentredSink<V> {
 public:
  SpectralSink(const Tuning& tuning, const SpectralFilter& kind, const PathResults& out, Job& job)
      : tuning_(tuning), kind_(kind), spectrum_(tuning, kind, job), filter_(spectrum_, tuning, out) {}

  void take(CentredSource<V>& source, FitRows<V>& rows) override {
    fit_ = &source.fit;
    const Centred<V>& fit = source.fit;
    spectrum_.compute(fit);
    y_.assign(fit.response(), fit.response() + fit.rows());
    filter_.pass(y_.data(), fit);
    if (tuning_.choice == Choice::kLeaveOneOut) {
      coordinates_.resize(spectrum_.size);
      rows.scan_in_order(*this);
      filter_.score_left_out(fit);
    }
    filter_.path.write(fit, rows.fits);
    if (!kind_.loadings) return;
    spectrum_.describe(fit, loadings_, ratios_);
    write_rows(loadings_.data(), std::ssize(loadings_), kind_.loadings, rows.fits);
    write_rows(ratios_.data(), std::ssize(ratios_), kind_.variance_ratio, rows.fits);
  }

  void reset() { filter_.reset(); }

  void add(Block& block) {
    const Index p = fit_->predictors();
    const V ones = tuning_.preparation.intercept ? 1.0 / fit_->weight : V{};
    for (Index i = 0; i < block.rows; ++i) {
      Vec *row = block.values[i] + 1, root = row[-1];
      block.prefetch.fetch(p + 1);
      for (Index c = 0; c <= p; ++c) row[c] = (row[c] - fit_->mean[c]) * root * unit_reciprocal(fit_->unit[c]);
      Vec residual = row[p], one_minus_h = 1.0 - root * root * ones;
      for_tiles<4>(0, spectrum_.size, [&](auto width, Index first) __attribute__((always_inline)) {
        constexpr int T = width;
        Vec sums[T] = {};
        const MatrixView<V> directions = spectrum_.direction.corner(first, 0);
        for (Index c = 0; c < p; ++c) {
          MANYFIT_UNROLL
          for (int t = 0; t < T; ++t) sums[t] = mul_add(row[c], spread(directions[t][c]), sums[t]);
        }
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) {
          coordinates_[first + t] = sums[t];
          residual = mul_add(-sums[t], spread(filter_.effects[first + t]), residual);
          one_minus_h = mul_add(-sums[t], sums[t], one_minus_h);
        }
      });
      filter_.leave_out(coordinates_.data(), residual, one_minus_h, root > 0.0);
    }
  }

 private:
  const Tuning& tuning_;
  const SpectralFilter& kind_;
  Spectrum<V> spectrum_;
  Filter<V> filter_;
  const Centred<V>* fit_ = nullptr;
  std::vector<V> y_, loadings_, ratios_;
  std::vector<Vec> coordinates_;
};

}  // namespace

bool shares_spectrum(const Rows& rows) {
  // Sharing copies the design a few times, which a handful of fits would not repay if it is narrow or very large.
  constexpr Index kLeastFitsTimesColumns = 100, kLeastFits = 2, kLeastFitsIfLarge = 8;
  constexpr Index kLargeDesignValues = 1 << 22;  // 32 MiB
  return rows.one_design && !rows.groups.count && rows.fits() * rows.size > kLeastFitsTimesColumns &&
         rows.fits() >= (rows.rows * rows.size < kLargeDesignValues ? kLeastFits : kLeastFitsIfLarge);
}

void spectral_fits(const Rows& rows, const Tuning& tuning, const SpectralFilter& filter, const PathResults& out,
                   Job& job) {
  const bool shared = shares_spectrum(rows);
  const std::vector<Index> rest = shared ? shared_spectral_fits(rows, tuning, filter, out, job) : std::vector<Index>{};
  for_each_centred(rows, shared ? FitList{std::ssize(rest), rest.data()} : FitList{rows.fits()}, tuning.preparation,
                   CentredEstimator::of<SpectralSink>(tuning, filter, out, job), job);
}

}  // namespace manyfit
