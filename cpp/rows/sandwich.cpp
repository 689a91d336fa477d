#include "rows/sandwich.hpp"

#include "rows/lane_meat.hpp"
#include "rows/tall_meat.hpp"

namespace manyfit {
namespace {

// Finds the meat of the fits in hand by the route for V, and writes it with its factors and the standard errors.
template <class V>
class SandwichWriter {
  using Meat = std::conditional_t<kWidth<V> == 1, TallMeat, LaneMeat>;

 public:
  SandwichWriter(const Rows& rows, const FittedModel& model, const Sandwich& wanted, Job& job)
      : wanted_(wanted),
        line_(std::make_unique<FittedLine<V>>(model, rows.size, true, job)),
        k_(line_->k),
        meat_(rows, *line_, wanted, job),
        scratch_(2 * k_) {}

  template <class Source>
  void operator()(Source& rows) {
    const Index* fits = rows.fits;
    const V norm = read_values<V>(line_->model.residual_norm, fits);
    const Mask<V> solved = norm == norm;
    V sigma{}, lags{};
    Mask<V> defined{};
    if (any(solved) || line_->model.verify) {
      const std::array<Index, kWidth<V>> loaded = stand_ins(fits, norm);
      line_->load(loaded.data());
      const V df = read_values<V>(wanted_.df, loaded.data());
      sigma = line_->residual_norm / sqrt(df);
      if (wanted_.kind == Sandwich::kNeweyWest) lags = lags_for(line_->nobs);
      meat_.find(rows, score_scale(line_->residual_norm, df), lags);
      defined = solved & (df > 0.0) & invert(meat_.sums.unit_leverage);
      apply_factors(df, defined);
    } else {
      std::fill_n(meat_.sums.meat(), k_ * k_, splat<V>(kNaN));
    }
    write_counts(fits, solved, lags);
    write_rows(meat_.sums.meat(), k_ * k_, wanted_.meat, fits);
    V* se = scratch_.data();
    read_rows<V>(wanted_.classical_se, fits, k_, se);
    if (any(solved)) with_size<5>(k_, [&](auto k) { find_standard_errors(sigma, se, k); });
    write_rows(se, k_, wanted_.se, fits);
  }

 private:
  // A lane without estimates takes those of another, so that it does not set the lanes apart and slow them.
  std::array<Index, kWidth<V>> stand_ins(const Index* fits, V norm) const {
    const auto is_solved = [&](int l) { return line_->model.verify || !std::isnan(lane(norm, l)); };
    int other = 0;
    while (!is_solved(other)) ++other;
    std::array<Index, kWidth<V>> chosen;
    for (int l = 0; l < kWidth<V>; ++l) chosen[l] = fits[is_solved(l) ? l : other];
    return chosen;
  }

  V lags_for(V nobs) {
    if (wanted_.lags) return splat<V>(static_cast<double>(*wanted_.lags));
    return per_lane<V>([&](int l) {
      if (std::exchange(last_nobs_, lane(nobs, l)) != lane(nobs, l)) {
        last_lags_ = std::floor(4 * std::pow(last_nobs_ / 100, 2.0 / 9));
      }
      return last_lags_;
    });
  }

  // Leaves the whole meat in place of the first term's. With clusters, it is defined only if each way has several.
  void apply_factors(V df, Mask<V> defined) {
    ScoreSums<V>& sums = meat_.sums;
    const V nobs = line_->nobs;
    const Index terms = std::ssize(wanted_.terms);
    V factors[Sandwich::kMostTerms] = {wanted_.kind == Sandwich::kHC1 ? nobs / df : splat<V>(1)};
    for (Index term = 0; term < terms; ++term) {
      const V count = sums.clusters[term];
      factors[term] = count / (count - 1.0) * (nobs - 1.0) / df;
      defined &= count > 1.0;
    }
    V* meat = sums.meat();
    for (Index j = 0; j < k_; ++j) {
      for (Index i = j; i < k_; ++i) {
        const Index at = j * k_ + i;
        V entry = factors[0] * meat[at];
        if (terms > 1) entry += factors[1] * sums.meat(1)[at] - factors[2] * sums.meat(2)[at];
        meat[i * k_ + j] = meat[at] = select(defined, entry, splat<V>(kNaN));
      }
    }
  }

  void write_counts(const Index* fits, Mask<V> solved, V lags) const {
    const ScoreSums<V>& sums = meat_.sums;
    if (wanted_.lags_used) write_values(keep(solved, lags), wanted_.lags_used, fits);
    if (wanted_.unit_leverage)
      write_values(keep(solved & sums.unit_leverage, splat<V>(1)), wanted_.unit_leverage, fits);
    if (!wanted_.clusters) return;
    const V counts[2] = {keep(solved, sums.clusters[0]), keep(solved, sums.clusters[1])};
    if (wanted_.ways() == 1) return write_values(counts[0], wanted_.clusters, fits);
    write_rows(counts, 2, wanted_.clusters, fits);
  }

  // `se` holds the classical ones, whose NaN it keeps.
  template <class Size>
  void find_standard_errors(V sigma, V* se, Size k) {
    const FittedLine<V>& line = *line_;
    const V* meat = meat_.sums.meat();
    V* row = se + k;
    for (Index i = 0; i < k; ++i) {
      V peak{};
      for (Index j = 0; j < k; ++j) {
        row[j] = line.root(i, j);
        for (Index c = 1; c < k && i + line.first == 0; ++c) row[j] -= line.origin(c) * line.root(c, j);
        peak = max(abs(row[j]), peak);
      }
      const V unit = binary_unit(peak);
      for (Index j = 0; j < k; ++j) row[j] *= unit_reciprocal(unit);
      const V variance = variance_from(row, meat, line.model.triangular ? i : 0, k);
      V deviation = sqrt(variance);
      if (any(variance < 0.0)) deviation = select(variance < 0.0, standard_deviation(row, meat, k), deviation);
      se[i] = select(se[i] == se[i], deviation * unit * sigma, se[i]);
    }
  }

  // g M g' for a symmetric M, where g is 0 before `first`.
  template <class Size>
  static V variance_from(const V* g, const V* meat, Index first, Size k) {
    V sum{};
    for (Index j = first; j < k; ++j) {
      // Two sums take turns, so that neither waits for its last addition.
      V product = 0.5 * g[j] * meat[j * k + j], other{};
      for (Index i = j + 1; i < k; ++i) product = std::exchange(other, mul_add(g[i], meat[j * k + i], product));
      sum = mul_add(product + other, g[j], sum);
    }
    return 2.0 * sum;
  }

  const Sandwich& wanted_;
  std::unique_ptr<FittedLine<V>> line_;
  Index k_;
  Meat meat_;
  std::vector<V> scratch_;
  double last_nobs_ = 0, last_lags_ = 0;
};

}  // namespace

void sandwich(const Rows& rows, const FittedModel& model, const Sandwich& wanted, Job& job) {
  second_pass(rows, LargeFits::kAll, job, [&]<class V>(V) { return SandwichWriter<V>(rows, model, wanted, job); });
}

}  // namespace manyfit
