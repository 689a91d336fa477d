#include "rows/influence.hpp"

#include "linalg/thresholds.hpp"
#include "rows/influential_rows.hpp"
#include "rows/strips.hpp"

namespace manyfit {
namespace {

// 1 - h and the share of the rss are differences from 1. Under this they have lost four digits, and are summed afresh.
constexpr double kRecomputeBelow = 1e-4;

Vec whole_power(Vec base, Vec exponent) {
  Vec result = splat(1);
  for (auto bits = __builtin_convertvector(exponent, VecIndex); any(bits != 0); bits >>= 1, base *= base) {
    result = select((bits & 1) != 0, result * base, result);
  }
  return result;
}

template <class V>
class InfluenceWriter {
  using enum Influence::Measure;

 public:
  InfluenceWriter(const Rows& rows, const FittedModel& model, const Influence& wanted, Job& job)
      : wanted_(wanted),
        line_(std::make_shared<FittedLine<V>>(model, rows.size, true, job)),
        write_(rows),
        residuals_(*line_),
        whitener_(*line_),
        coef_(2 * whitener_.k) {
    for (int measure = 0; measure < Influence::kMeasures; ++measure) {
      columns_[measure] = width_;
      if (wants(measure)) width_ += measure < kLooCoef ? 1 : whitener_.k;
    }
  }

  template <class Source>
  void operator()(Source& rows) {
    const Index k = whitener_.k;
    write_.attach(rows);
    line_->load(rows.fits);
    rank_ = spread(read_values<V>(wanted_.rank, rows.fits));
    df_ = spread(read_values<V>(wanted_.df, rows.fits));
    if (wanted_.coef) {
      read_rows<V>(wanted_.coef, rows.fits, k, coef_.data());
      read_rows<V>(wanted_.unit_se, rows.fits, k, coef_.data() + k);
    }
    for (auto& list : influential_.rows) list.clear();
    recomputed_ = false;
    rows.scan(*this);
    residuals_.verify();
    if (!influential_.empty()) {
      influential_.recompute(rows, residuals_, whitener_);
      recomputed_ = true;
      rows.scan(*this);
    }
    const V norm = line_->residual_norm;
    write_values<V>(pool<V>(press_) * norm * norm, wanted_.press, rows.fits);
  }

  void reset() {
    residuals_.reset();
    press_ = Vec{};
  }

  InfluenceWriter fork() const { return *this; }

  void merge(const InfluenceWriter& other) {
    residuals_.merge(other.residuals_);
    press_ += other.press_;
    if (!recomputed_) std::ranges::copy(other.influential_.rows[0], std::back_inserter(influential_.rows[0]));
  }

  void add(Block& block, const Span& span) {
    residuals_.add(block);
    results_.resize(std::max<Index>(std::ssize(results_), round_up(block.rows, kLanes) * width_));
    const MatrixView<Vec> results{results_.data(), width_};
    roots_.resize(std::max<Index>(std::ssize(roots_), block.rows));
    for (Index i = 0; i < block.rows; ++i) roots_[i] = block.values[i][0];
    const MatrixView<Vec> whitened = whitener_.whiten(block);
    const Vec norm = spread(line_->residual_norm), inv_norm = keep(norm != 0.0, 1.0 / norm);
    for (Index i = 0; i < block.rows; ++i) {
      block.prefetch.fetch(2);
      const Row row = assess(block, span, i, whitened[i], inv_norm);
      write_measures(row, results[i]);
      if (width_ > columns_[kLooCoef]) write_vectors(row, whitened[i], results[i]);
    }
    for (int measure = 0; measure < Influence::kMeasures; ++measure) {
      if (wants(measure)) write_(*wanted_.out[measure], span, results.corner(0, columns_[measure]));
    }
  }

 private:
  // A row of weight 0 changes nothing when it is left out. Everything is NaN on a missing row.
  struct Row {
    Vec weight, leverage;
    Vec inv_one_minus_h;  // 1 / (1 - leverage); NaN at leverage 1
    Vec residual;
    Vec scaled;         // times sqrt(w), over the fit's residual norm
    Vec rss_share, df;  // of the fit without the row
  };

  bool wants(int measure) const { return wanted_.out[measure].has_value(); }

  MANYFIT_INLINE Row assess(const Block& block, const Span& span, Index i, const Vec* whitened, Vec inv_norm) {
    Row row{.weight = block.weight[i],
            .leverage{},
            .inv_one_minus_h{},
            .residual = residuals_.of(block, i),
            .scaled{},
            .rss_share{},
            .df{}};
    const VecMask used = row.weight > 0.0;
    row.leverage = select(row.weight == 0.0, 0.0 * inv_norm, row.weight * whitener_.square(whitened));
    row.scaled = select(row.weight == 0.0, 0.0 * inv_norm, row.residual * roots_[i] * inv_norm);
    row.df = df_ - keep(used, splat(1));
    Vec one_minus_h = 1.0 - row.leverage;
    row.inv_one_minus_h = 1.0 / one_minus_h;
    row.rss_share = 1.0 - row.scaled * row.scaled * row.inv_one_minus_h;
    const VecMask influential =
        used & (one_minus_h > kUnitLeverageGap / 2) & (inv_norm > 0.0) &
        ((one_minus_h < kRecomputeBelow) | ((row.rss_share < kRecomputeBelow) & (row.df > 0.0)));
    if (any(influential)) {
      if (recomputed_) {
        influential_.apply((span.start + i) | ~influential, one_minus_h, row.scaled, row.rss_share);
        row.residual = select(influential, row.scaled / (inv_norm * roots_[i]), row.residual);
        row.leverage = select(influential & (one_minus_h < 0.5), 1.0 - one_minus_h, row.leverage);
        row.inv_one_minus_h = 1.0 / one_minus_h;
      } else {
        list_influential(influential, span.start + i, whitened, roots_[i], one_minus_h, row.scaled);
      }
    }
    const VecMask unit = (one_minus_h <= kUnitLeverageGap) | (used & (df_ == 0.0) & (one_minus_h == one_minus_h));
    row.leverage = select(unit, splat(1), row.leverage);
    row.inv_one_minus_h = select(unit, splat(kNaN), row.inv_one_minus_h);
    row.rss_share = select(unit | (row.df <= 0.0), splat(kNaN), row.rss_share);
    const Vec loo = keep(used, row.scaled * row.inv_one_minus_h);
    press_ = mul_add(loo, loo, press_);
    return row;
  }

  void list_influential(VecMask influential, VecIndex place, const Vec* whitened, Vec root, Vec one_minus_h,
                        Vec scaled) {
    for (int l = 0; l < kLanes; ++l) {
      if (!influential[l]) continue;
      std::vector<double> entries(whitener_.k);
      for (Index j = 0; j < whitener_.k; ++j) entries[j] = whitened[j][l] * root[l];
      influential_.rows[l % kWidth<V>].push_back({place[l], std::move(entries), one_minus_h[l], scaled[l], 0});
    }
  }

  Vec loo_sigma(const Row& row) const { return line_->residual_norm * sqrt(row.rss_share / row.df); }

  MANYFIT_INLINE void write_measures(const Row& row, Vec* out) const {
    const auto put = [&](int measure, auto value) __attribute__((always_inline)) {
      if (wants(measure)) out[columns_[measure]] = value();
    };
    // Without residual variation there is no scale to measure a residual by.
    const Vec scaled = select(spread(line_->residual_norm) > 0.0, row.scaled, splat(kNaN));
    const auto studentized = [&] { return scaled * sqrt(row.inv_one_minus_h * row.df / row.rss_share); };
    put(kLeverage, [&] { return row.leverage; });
    put(kLooResid, [&] { return row.residual * row.inv_one_minus_h; });
    put(kLooSigma, [&] { return loo_sigma(row); });
    put(kStandardized, [&] { return scaled * sqrt(row.inv_one_minus_h * df_); });
    put(kStudentized, studentized);
    put(kCooks,
        [&] { return scaled * scaled * row.inv_one_minus_h * row.inv_one_minus_h * row.leverage * (df_ / rank_); });
    put(kDffits, [&] { return studentized() * sqrt(row.leverage * row.inv_one_minus_h); });
    put(kCovratio,
        [&] { return whole_power(row.rss_share * df_ / row.df + 0.0 * scaled, rank_) * row.inv_one_minus_h; });
  }

  void write_vectors(const Row& row, const Vec* whitened, Vec* out) const {
    const Index k = whitener_.k;
    const Vec weighted_loo_residual = select(row.weight == 0.0, Vec{}, row.weight * row.residual * row.inv_one_minus_h);
    const Vec sigma = wants(kDfbetas) ? loo_sigma(row) : Vec{};
    Vec shift_of_intercept{};
    for (Index i = k - 1; i >= 0; --i) {
      if (wants(kWhitened)) out[columns_[kWhitened] + i] = whitened[i] + 0.0 * row.weight;
      if (wants(kWeightedWhitened))
        out[columns_[kWeightedWhitened] + i] = select(row.weight == 0.0, Vec{}, whitened[i] * row.weight);
      if (!wanted_.coef) continue;
      Vec change{};
      for (Index j = line_->model.triangular ? i : 0; j < k; ++j)
        change = mul_add(spread(line_->root(i, j)), whitened[j], change);
      const Index column = line_->first + i;
      change = column == 0 ? change - shift_of_intercept : change;
      if (column > 0) shift_of_intercept += change * line_->origin(column);
      change = select(row.weight == 0.0, Vec{}, change * weighted_loo_residual) + 0.0 * coef_[i];
      if (wants(kLooCoef)) out[columns_[kLooCoef] + i] = coef_[i] - change;
      if (wants(kDfbeta)) out[columns_[kDfbeta] + i] = change;
      if (wants(kDfbetas)) out[columns_[kDfbetas] + i] = change / (sigma * coef_[k + i]);
    }
  }

  const Influence& wanted_;
  std::shared_ptr<FittedLine<V>> line_;
  RowWriter write_;
  ResidualPass<V> residuals_;
  Whitener<V> whitener_;
  InfluentialRows<V> influential_;
  bool recomputed_ = false;
  std::vector<V> coef_;  // then the unit standard errors
  std::vector<Vec> results_, roots_;
  Index columns_[Influence::kMeasures], width_ = 0;
  Vec rank_{}, df_{}, press_{};
};

}  // namespace

void influence(const Rows& rows, const FittedModel& model, const Influence& wanted, Job& job) {
  second_pass(rows, LargeFits::kNone, job, [&]<class V>(V) { return InfluenceWriter<V>(rows, model, wanted, job); });
}

}  // namespace manyfit
