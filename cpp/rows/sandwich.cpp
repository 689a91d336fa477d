#include "rows/sandwich.hpp"

#include "layouts/passes.hpp"
#include "rows/residual_pass.hpp"
#include "rows/score_sums.hpp"
#include "rows/whitener.hpp"

namespace manyfit {
namespace {

// The sums that need a fit's rows one at a time and in order.
struct OrderedSums {
  ClusterSums clusters[3];
  BartlettSums bartlett;
};

template <class V>
class SandwichWriter {
 public:
  SandwichWriter(const Rows& rows, const FittedModel& model, const Sandwich& wanted)
      : rows_(rows),
        model_(model),
        wanted_(wanted),
        residuals_(model, rows.size),
        whitener_(wanted.root, rows.size),
        k_(whitener_.k),
        meat_(k_ * k_),
        scratch_(2 * k_ + kLanes) {}

  void operator()(FitRows<V>& rows) {
    residuals_.load(rows.fits);
    whitener_.load(rows.fits);
    const V df = read_values<V>(wanted_.df, rows.fits), nobs = read_values<V>(model_.nobs, rows.fits);
    const V sigma = residuals_.residual_norm / sqrt(df);
    inv_sigma_ = spread(keep(sigma != 0.0, 1.0 / sigma));
    Mask<V> defined = df > 0.0;
    if (is_ordered()) {
      start_ordered(nobs, rows.fits);
      rows.scan_in_order(*this);
      defined &= finish_ordered(nobs, df, rows.fits);
    } else {
      rows.scan(*this);
      const Mask<V> unit_leverage = pool_max<V>(unit_leverage_) != 0.0;
      write_values(keep(unit_leverage, splat<V>(1)), wanted_.unit_leverage, rows.fits);
      defined &= invert(unit_leverage);
    }
    residuals_.verify(rows.fits);
    const V factor = select(defined, wanted_.kind == Sandwich::kHC1 ? nobs / df : splat<V>(1), splat<V>(kNaN));
    for (Index j = 0; j < k_; ++j) {
      for (Index i = j; i < k_; ++i) meat_[i * k_ + j] = meat_[j * k_ + i] *= factor;
    }
    write_rows(meat_.data(), k_ * k_, wanted_.meat, rows.fits);
    with_size<5>(k_, [&](auto k) { write_standard_errors(sigma, rows.fits, k); });
  }

  void reset() {
    residuals_.reset();
    std::fill(meat_.begin(), meat_.end(), V{});
    unit_leverage_ = Vec{};
  }

  SandwichWriter fork() const { return *this; }

  void merge(const SandwichWriter& other) {
    residuals_.merge(other.residuals_);
    for (Index i = 0; i < k_ * k_; ++i) meat_[i] += other.meat_[i];
    unit_leverage_ += other.unit_leverage_;
  }

  void add(Block& block, const Span& span) {
    residuals_.add(block);
    const MatrixView<Vec> scores = whitener_.whiten(block);
    const bool by_leverage = wanted_.kind == Sandwich::kHC2 || wanted_.kind == Sandwich::kHC3;
    for (Index i = 0, k = k_; i < block.rows; ++i) {
      Vec* score = scores[i];
      const VecMask used = block.weight[i] > 0.0;
      Vec factor = block.weight[i] * (residuals_.of(block, i) * inv_sigma_);
      if (by_leverage) {
        const Vec one_minus_h = 1.0 - block.weight[i] * whitener_.square(score);
        unit_leverage_ += keep(used & (one_minus_h <= kUnitLeverageGap), splat(1));
        factor /= wanted_.kind == Sandwich::kHC2 ? sqrt(one_minus_h) : one_minus_h;
      }
      for (Index j = 0; j < k; ++j) score[j] = keep(used, score[j] * factor);
    }
    if (is_ordered()) return add_ordered(block, span, scores);
    for (Index j = 0; j < k_; ++j) {
      column_products<V>(scores, block.rows, j, k_, scratch_.data(), block.prefetch);
      for (Index i = j; i < k_; ++i) meat_[j * k_ + i] += scratch_[i];
    }
  }

 private:
  bool is_ordered() const { return wanted_.kind >= Sandwich::kCluster; }

  void start_ordered(V nobs, const Index* fits) {
    V lags_used{};
    ordered_.resize(kWidth<V>);
    single_.resize(k_ * k_);
    for (int l = 0; l < kWidth<V>; ++l) {
      const double rows = lane(nobs, l);
      for (std::size_t way = 0; way < wanted_.codes.size(); ++way) ordered_[l].clusters[way].reset(k_);
      if (wanted_.kind != Sandwich::kNeweyWest) continue;
      const Index lags = wanted_.lags.value_or(static_cast<Index>(4 * std::pow(rows / 100, 2.0 / 9)));
      set_lane(lags_used, l, static_cast<double>(lags));
      ordered_[l].bartlett.reset(k_, lags, static_cast<Index>(rows));
    }
    if (wanted_.lags_used) write_values(lags_used, wanted_.lags_used, fits);
  }

  void add_ordered(const Block& block, const Span& span, MatrixView<Vec> scores) {
    for (int l = 0; l < kLanes; ++l) {
      OrderedSums& sums = ordered_[l % kWidth<V>];
      for (Index i = 0; i < span.count[l]; ++i) {
        if (!(block.weight[i][l] > 0)) continue;
        for (Index j = 0; j < k_; ++j) single_[j] = scores[i][j][l];
        if (wanted_.kind == Sandwich::kNeweyWest) sums.bartlett.add(single_.data());
        const Index row = rows_.row_at(span.start[l] + i);
        for (std::size_t way = 0; way < wanted_.codes.size(); ++way)
          sums.clusters[way].add(wanted_.codes[way][row], single_.data());
      }
    }
  }

  // Fills the meat, and returns where it is defined: with clusters, where each way has more than one.
  Mask<V> finish_ordered(V nobs, V df, const Index* fits) {
    V counts[2] = {};
    for (int l = 0; l < kWidth<V>; ++l) {
      std::fill(single_.begin(), single_.end(), 0);
      if (wanted_.kind == Sandwich::kNeweyWest) ordered_[l].bartlett.add_to(single_.data());
      for (std::size_t way = 0; way < wanted_.codes.size(); ++way) {
        const auto count = static_cast<double>(ordered_[l].clusters[way].count());
        const double factor = count / (count - 1) * (lane(nobs, l) - 1) / lane(df, l);
        ordered_[l].clusters[way].add_to(single_.data(), way < 2 ? factor : -factor);
        if (way < 2) set_lane(counts[way], l, count);
      }
      for (Index i = 0; i < k_ * k_; ++i) set_lane(meat_[i], l, single_[i]);
    }
    if (!wanted_.clusters) return invert(Mask<V>{});
    write_rows(counts, wanted_.ways(), wanted_.clusters, fits);
    return (counts[0] > 1.0) & (counts[wanted_.ways() - 1] > 1.0);
  }

  template <class Size>
  void write_standard_errors(V sigma, const Index* fits, Size k) {
    V *se = scratch_.data(), *row = se + k;
    read_rows<V>(wanted_.classical_se, fits, k, se);
    for (Index i = 0; i < k; ++i) {
      V peak{};
      for (Index j = 0; j < k; ++j) {
        row[j] = whitener_.root(i, j);
        for (Index c = 1; c < k && i + whitener_.first == 0; ++c)
          row[j] -= residuals_.line.origin(c) * whitener_.root(c, j);
        peak = max(abs(row[j]), peak);
      }
      const V unit = binary_unit(peak);
      for (Index j = 0; j < k; ++j) row[j] *= unit_reciprocal(unit);
      se[i] = select(se[i] == se[i], standard_deviation(row, meat_.data(), k) * unit * sigma, se[i]);
    }
    write_rows(se, k, wanted_.se, fits);
  }

  const Rows& rows_;
  FittedModel model_;
  const Sandwich& wanted_;
  ResidualPass<V> residuals_;
  Whitener<V> whitener_;
  Index k_;
  std::vector<V> meat_, scratch_;
  std::vector<OrderedSums> ordered_;
  std::vector<double> single_;  // one lane's score or meat
  Vec inv_sigma_{}, unit_leverage_{};
};

}  // namespace

void sandwich(const Rows& rows, const FittedModel& model, const Sandwich& wanted, Job& job) {
  for_each_fit(rows, {rows.fits()}, job, [&]<class V>(V) { return SandwichWriter<V>(rows, model, wanted); });
}

}  // namespace manyfit
