#include "estimators/penalized/source.hpp"

#include "layouts/copied.hpp"
#include "linalg/thin_svd.hpp"
#include "linalg/thresholds.hpp"
#include "triangle/qr_builder.hpp"

namespace manyfit {
namespace {

// Deals the usable rows to the triangles of their folds.
template <class V>
struct FoldPass {
  std::vector<QrBuilder<V>>& builders;
  const std::vector<V>& bounds;  // each fold's first row among the usable ones, then their number
  Columns<Vec>& spare;
  V seen{};

  void reset() {
    for (auto& builder : builders) builder.reset();
  }

  void add(const Block& block) {
    Vec first = spread(seen);
    for (int l = 1; kWidth<V> == 1 && l < kLanes; ++l) first[l] = first[l - 1] + block.used[l - 1];
    for (std::size_t f = 0; f < builders.size(); ++f) {
      const Vec low = spread(bounds[f]), high = spread(bounds[f + 1]);
      if (!any((first < high) & (first + block.used > low))) continue;
      spare.resize(block.rows, spare.length);
      Block part{spare, nullptr, block.rows, {}, {}, {}, {}, true, {}};
      Vec rank = first;
      for (Index i = 0; i < block.rows; ++i) {
        const Vec* row = block.values[i];
        const VecMask inside = (row[0] > 0.0) & (rank >= low) & (rank < high);
        for (Index c = 0; c < spare.length; ++c) spare[i][c] = keep(inside, row[c]);
        rank += keep(row[0] > 0.0, splat(1));
        part.used += keep(inside, splat(1));
        part.total_weight += spare[i][0] * spare[i][0];
        part.heaviest = max(spare[i][0], part.heaviest);
      }
      builders[f].add(part);
    }
    seen += pool<V>(block.used);
  }
};

}  // namespace

template <class V>
struct CentredSource<V>::Builders {
  std::optional<QrBuilder<V>> whole;
  std::vector<QrBuilder<V>> folds;
  Columns<Vec> spare;
  Columns<double> copied;
};

template <class V>
CentredSource<V>::CentredSource(const Rows& rows, const Preparation& preparation, Job& job)
    : size_(rows.size),
      intercept_(preparation.intercept),
      standardize_(preparation.standardize),
      tolerance_(preparation.tolerance),
      varies_(size_ - 1),
      job_(job),
      builders_(new Builders) {
  for (auto* array : {&fit.unit, &fit.mean, &fit.factor}) array->resize(size_ - 1);
}

template <class V>
CentredSource<V>::CentredSource(CentredSource&&) = default;
template <class V>
CentredSource<V>::~CentredSource() = default;

template <class V>
void CentredSource<V>::load(FitRows<V>& rows) {
  if constexpr (kWidth<V> == 1) {
    if (size_ > Plan::kMostLaneColumns && rows.plan.rows.count(*rows.fits) < size_) return copy(rows);
  }
  if (!builders_->whole) builders_->whole.emplace(size_, job_);
  rows.scan(*builders_->whole);
  triangle = &builders_->whole->triangle();
  const Triangle<V>& from = *triangle;
  fit.nobs = from.nobs;
  fit.log_weight = from.log_weight;
  fit.weight = from.r[0][0] * from.r[0][0];
  fit.a.resize(size_ - 1, size_ - intercept_);
  V finite_check{};
  for (Index c = 1; c < size_; ++c) {
    V* column = fit.a[c - 1];
    for (Index i = 1; i < size_; ++i) column[i - 1] = i <= c ? from.r[i][c] : V{};
    const V mean = from.shift[c] + from.r[0][c] / from.r[0][0];
    for (Index i = 0; i < c; ++i) finite_check += column[i] * 0.0;
    finite_check += mean * 0.0;
    finish_column(c - 1, column, size_ - 1, mean);
    if (intercept_) continue;
    column[size_ - 1] = mean * from.r[0][0];
    fit.unit[c - 1] = normalise(column, size_);
    fit.factor[c - 1] /= fit.unit[c - 1];
  }
  finish(finite_check);
}

template <class V>
void CentredSource<V>::copy(FitRows<double>& rows, std::vector<Index>* places)
  requires(kWidth<V> == 1)
{
  Columns<double>& copied = builders_->copied;
  triangle = nullptr;
  fit.log_weight = copy_rows(rows, copied, places);
  const Index m = copied.length;
  const double* root = copied[0];
  root_weight.assign(root, root + m);
  fit.nobs = static_cast<double>(m);
  fit.weight = dot(root, root, m);
  const Index heaviest = std::max_element(root, root + m) - root;
  fit.a.resize(size_ - 1, m);
  double finite_check = fit.weight * 0.0;
  for (Index c = 1; c < size_ && m > 0; ++c) {
    double *column = fit.a[c - 1], mean = copied[c][heaviest];
    for (Index i = 0; i < m; ++i) column[i] = (copied[c][i] - mean) * root[i];
    for (int pass = 0; pass < 2; ++pass) {
      const double offset = dot(column, root, m) / fit.weight;
      add_multiple(column, -offset, root, m);
      mean += offset;
    }
    finite_check += mean * 0.0;
    finish_column(c - 1, column, m, mean);
    if (intercept_) continue;
    for (Index i = 0; i < m; ++i) column[i] = copied[c][i] * root[i];
    fit.unit[c - 1] = normalise(column, m);
    fit.factor[c - 1] /= fit.unit[c - 1];
  }
  finish(finite_check);
}

// Scales a centred column if there is an intercept. If not, the caller has still to divide `factor` by the unit.
template <class V>
void CentredSource<V>::finish_column(Index c, V* column, Index length, V mean) {
  const V unit = normalise(column, length), deviation = sqrt(dot(column, column, length) / fit.weight) * unit;
  // The rank rule, for a predictor after the ones. A response is never aliased.
  const double share = c + 2 < size_ ? tolerance_[0] + tolerance_[c + 1] : kConstantShare;
  const Mask<V> varies = deviation > share * abs(mean);
  varies_[c] = keep(varies, splat<V>(1));
  const V back = intercept_ ? varies_[c] : unit;
  if (!intercept_ || any(invert(varies))) {
    for (Index i = 0; i < length; ++i) column[i] *= back;
  }
  fit.unit[c] = select(varies, unit, splat<V>(1));
  fit.mean[c] = intercept_ ? mean : V{};
  fit.factor[c] = standardize_ ? select(varies, deviation, splat<V>(1)) : splat<V>(1);
  if (intercept_) fit.factor[c] /= fit.unit[c];
}

template <class V>
void CentredSource<V>::finish(V finite_check) {
  fit.status = select(fit.nobs > 0.0, keep(finite_check != 0.0, splat<V>(kNonfinite)), splat<V>(kTooFewRows));
  const Mask<V> valid = fit.status == 0.0;
  if (!any(invert(valid))) return;
  for (Index c = 0; c < fit.a.count; ++c) {
    for (Index i = 0; i < fit.a.length; ++i) fit.a[c][i] = keep(valid, fit.a[c][i]);
    fit.unit[c] = select(valid, fit.unit[c], splat<V>(1));
    fit.factor[c] = select(valid, fit.factor[c], splat<V>(1));
    fit.mean[c] = keep(valid, fit.mean[c]);
  }
  fit.weight = select(valid, fit.weight, splat<V>(1));
}

template <class V>
void CentredSource<V>::split(FitRows<V>& rows, Index count, Folds<V>& folds) {
  std::vector<V> bounds;
  for (Index f = 0; f <= count; ++f) {
    bounds.push_back(per_lane<V>([&](int l) {
      const auto n = static_cast<Index>(lane(fit.nobs, l));
      return static_cast<double>(f * (n / count) + std::min(f, n % count));
    }));
  }
  folds.start.clear();
  for (Index f = 0; f <= count; ++f)
    folds.start.push_back(triangle ? f * size_ : static_cast<Index>(lane(bounds[f], 0)));
  folds.columns.resize(size_, folds.start.back());
  if constexpr (kWidth<V> == 1) {
    if (!triangle) {
      for (Index c = 0; c < size_; ++c)
        std::copy_n(c ? fit.a[c - 1] : root_weight.data(), fit.rows(), folds.columns[c]);
      return;
    }
  }
  while (std::ssize(builders_->folds) < count) builders_->folds.emplace_back(size_, job_);
  builders_->spare.resize(0, size_);
  FoldPass<V> pass{builders_->folds, bounds, builders_->spare};
  rows.scan_in_order(pass);
  for (Index f = 0; f < count; ++f) {
    const Triangle<V>& fold = builders_->folds[f].triangle();
    const Mask<V> valid = (fit.status == 0.0) & (fold.nobs > 0.0);
    for (Index c = 0; c < size_; ++c) {
      V* column = folds.columns[c] + f * size_;
      for (Index i = 0; i < size_; ++i) column[i] = i <= c ? fold.r[i][c] : V{};
      if (c > 0) column[0] = mul_add(fold.shift[c] - fit.mean[c - 1], fold.r[0][0], column[0]);
      const Mask<V> counts = intercept_ && c > 0 ? Mask<V>(valid & (varies_[c - 1] > 0.0)) : valid;
      for (Index i = 0; i <= c; ++i) column[i] = keep(counts, c > 0 ? column[i] / fit.unit[c - 1] : column[i]);
    }
  }
}

template class CentredSource<Vec>;
template class CentredSource<double>;

void for_each_centred(const Rows& rows, FitList fits, const Preparation& preparation, const CentredEstimator& estimator,
                      Job& job) {
  for_each_fit(rows, fits, job, [&]<class V>(V) {
    struct Worker {
      CentredSource<V> source;
      std::unique_ptr<CentredSink<V>> sink;

      void operator()(FitRows<V>& fit_rows) {
        source.load(fit_rows);
        sink->take(source, fit_rows);
      }
    };
    return Worker{{rows, preparation, job}, estimator.sink(V{})};
  });
}

}  // namespace manyfit
