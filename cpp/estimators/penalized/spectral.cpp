// Ridge and principal components, for fits with a design each and for responses that share one.
#include "estimators/penalized/filter.hpp"
#include "layouts/copied.hpp"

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
    const V ones = tuning_.intercept ? 1.0 / fit_->weight : V{};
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
  Filter<V, V> filter_;
  const Centred<V>* fit_ = nullptr;
  std::vector<V> y_, loadings_, ratios_;
  std::vector<Vec> coordinates_;
};

// Many responses on one design take one SVD, of its rows.
class SharedSpectrum {
 public:
  SharedSpectrum(const Rows& rows, const Tuning& tuning, const SpectralFilter& kind, Job& job)
      : tuning_(tuning),
        kind_(kind),
        responses_(rows),
        source_(rows, tuning.intercept, tuning.standardize, job),
        spectrum_(tuning, kind, job),
        job_(job) {
    responses_.values = {rows.values.back()};
    responses_.size = 2;
    Rows design = rows;
    double zero = 0;
    design.batch_shape.clear();
    design.batch_size = 1;
    design.values.back() = {reinterpret_cast<char*>(&zero), {'f', 8}, 1, 0, 8, {}};
    std::erase_if(design.gaps,
                  [](const Operand& mask) { return std::ranges::any_of(mask.batch_strides, std::identity{}); });
    for_each_single_fit(design, job, [&] { return [&](FitRows<double>& all) { source_.copy(all, &places_); }; });
    spectrum_.compute(source_.fit);
    if (kind.loadings) spectrum_.describe(source_.fit, loadings_, ratios_);
  }

  // Returns the fits that it has left, since they lack a row that the design has.
  std::vector<Index> fit_all(const PathResults& out) {
    const Index fits = responses_.fits(), height = Plan{responses_}.block_height();
    const Index chunk = kLanes * (1 + Plan::kTaskCost / (1 + 8 * responses_.rows * (spectrum_.size + 1)));
    std::vector<char> left(fits, source_.fit.status != 0);
    job_.expect(fits * responses_.rows);
    job_.run(source_.fit.status != 0 ? 0 : ceil_div(fits, chunk), [&](Tasks& tasks) {
      BlockReader reader(responses_, height);
      Worker worker{{spectrum_, tuning_, out}, std::vector<Vec>(responses_.rows), {}, {}};
      for (Index task; tasks.next(task);) {
        for (Index first = task * chunk; first < std::min(fits, (task + 1) * chunk); first += kLanes) {
          Index lanes[kLanes];
          for (int l = 0; l < kLanes; ++l) lanes[l] = std::min(first + l, fits - 1);
          run_pass(worker, reader, Lanes(responses_, lanes, height), nullptr, nullptr);
          const VecMask complete = fit_lanes(worker, lanes);
          for (int l = 0; l < kLanes; ++l) left[lanes[l]] = !complete[l];
          job_.advance(kLanes * responses_.rows);
        }
      }
    });
    std::vector<Index> rest;
    for (Index fit = 0; fit < fits; ++fit) {
      if (left[fit]) rest.push_back(fit);
    }
    return rest;
  }

 private:
  struct Worker {
    Filter<double, Vec> filter;
    std::vector<Vec> y, row;
    Scales<Vec> scales;

    void reset() {}
    void add(const Block& block, const Span& span) {
      for (Index i = 0; i < block.rows; ++i) {
        y[span.start[0] + i] = select(block.values[i][0] > 0.0, block.values[i][1], splat(kNaN));
      }
    }
  };

  VecMask fit_lanes(Worker& worker, const Index* fits) const {
    const Centred<double>& design = source_.fit;
    const std::vector<double>& root = source_.root_weight;
    const Index m = design.rows(), p = design.predictors();
    Scales<Vec>& fit = worker.scales;
    if (fit.unit.empty()) {
      for (Index c = 0; c <= p; ++c) {
        fit.unit.push_back(splat(design.unit[c]));
        fit.mean.push_back(splat(design.mean[c]));
      }
      fit.nobs = splat(design.nobs);
      fit.weight = splat(design.weight);
    }
    Vec *y = worker.y.data(), finite_check{};
    Vec mean = tuning_.intercept ? y[places_[std::ranges::max_element(root) - root.begin()]] : Vec{};
    for (Index i = 0; i < m; ++i) {
      y[i] = (y[places_[i]] - mean) * root[i];
      finite_check += y[i] * 0.0;
    }
    for (int pass = 0; pass < 2 * tuning_.intercept; ++pass) {
      Vec offset{};
      for (Index i = 0; i < m; ++i) offset += y[i] * root[i];
      offset /= design.weight;
      mean += offset;
      for (Index i = 0; i < m; ++i) y[i] -= offset * root[i];
    }
    fit.mean[p] = mean;
    fit.unit[p] = normalise(y, m);
    worker.filter.pass(y, fit);
    if (tuning_.choice == Choice::kLeaveOneOut) {
      worker.filter.reset();
      worker.row.resize(spectrum_.size);
      for (Index i = 0; i < m; ++i) {
        double one_minus_h = 1 - (tuning_.intercept ? root[i] * root[i] / design.weight : 0);
        for (Index j = 0; j < spectrum_.size; ++j) {
          worker.row[j] = splat(spectrum_.left[j][i]);
          one_minus_h -= spectrum_.left[j][i] * spectrum_.left[j][i];
        }
        worker.filter.leave_out(worker.row.data(), y[i], splat(one_minus_h), ~VecMask{});
      }
      worker.filter.score_left_out(fit);
    }
    worker.filter.path.write(fit, fits);
    for (int l = 0; kind_.loadings && l < kLanes; ++l) {
      write_rows(loadings_.data(), std::ssize(loadings_), kind_.loadings, fits + l);
      write_rows(ratios_.data(), std::ssize(ratios_), kind_.variance_ratio, fits + l);
    }
    return finite_check == 0.0;
  }

  const Tuning& tuning_;
  const SpectralFilter& kind_;
  Rows responses_;
  CentredSource<double> source_;
  Spectrum<double> spectrum_;
  Job& job_;
  std::vector<Index> places_;
  std::vector<double> loadings_, ratios_;
};

}  // namespace

void spectral_fits(const Rows& rows, const Tuning& tuning, const SpectralFilter& filter, const PathResults& out,
                   Job& job) {
  // Sharing copies the design a few times, which a handful of fits would not repay if it is narrow or very large.
  constexpr Index kLeastFitsTimesColumns = 100, kLeastFits = 2, kLeastFitsIfLarge = 8;
  constexpr Index kLargeDesignValues = 1 << 22;  // 32 MiB
  const bool shared = rows.one_design && !rows.groups.count && rows.fits() * rows.size > kLeastFitsTimesColumns &&
                      rows.fits() >= (rows.rows * rows.size < kLargeDesignValues ? kLeastFits : kLeastFitsIfLarge);
  const std::vector<Index> rest =
      shared ? SharedSpectrum(rows, tuning, filter, job).fit_all(out) : std::vector<Index>{};
  for_each_centred(rows, shared ? FitList{std::ssize(rest), rest.data()} : FitList{rows.fits()}, tuning.intercept,
                   tuning.standardize, CentredEstimator::of<SpectralSink>(tuning, filter, out, job), job);
}

}  // namespace manyfit
