// A fit at each value tried, and the choice among them.
#pragma once

#include "estimators/penalized/penalized.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {

// to[0:k] = the coefficients in the caller's units, from slopes in a Centred's.
template <class V>
void unscale(const Scales<V>& fit, bool intercept, const V* slopes, V* to) {
  const Index p = std::ssize(fit.unit) - 1;
  const V nan_if_failed = keep(fit.status != 0.0, splat<V>(kNaN));
  V level = fit.mean[p] + nan_if_failed;
  for (Index j = 0; j < p; ++j) {
    to[intercept + j] = slopes[j] * fit.unit[p] * unit_reciprocal(fit.unit[j]) + nan_if_failed;
    level = mul_add(-fit.mean[j], to[intercept + j], level);
  }
  if (intercept) to[0] = level;
}

// In a Centred's units, and in the order of Tuning::values.
template <class V>
class Path {
 public:
  Path(const Tuning& tuning, const PathResults& out)
      : count(std::ssize(tuning.values)),
        value(count),
        df(count),
        rss(count),
        score(count),
        flags(count),
        tuning_(tuning),
        out_(out) {}

  // Which value has the least score, and the first among equals.
  V choose() const {
    V least = splat<V>(kInfinity), chosen{};
    for (Index a = 0; a < count; ++a) {
      chosen = select(score[a] < least, splat<V>(static_cast<double>(a)), chosen);
      least = min(score[a], least);
    }
    return chosen;
  }

  void write(const Scales<V>& fit, const Index* fits) {
    const Index p = coef.length, k = p + tuning_.preparation.intercept;
    const V unit = fit.unit[p], nan_if_failed = keep(fit.status != 0.0, splat<V>(kNaN));
    table_.resize((count + 1) * k + 2 * count);
    V *best = table_.data() + count * k, *values = best + k, *scores = values + count;
    const V chosen = choose();
    V best_value{}, best_df{}, best_rss{}, best_flags{};
    for (Index a = 0; a < count; ++a) {
      const Index place = tuning_.places[a];
      V* row = table_.data() + place * k;
      unscale(fit, tuning_.preparation.intercept, coef[a], row);
      values[place] = value[a];
      const bool squared = tuning_.choice != Choice::kAic && tuning_.choice != Choice::kBic;
      scores[place] = (squared ? score[a] * unit * unit : score[a]) + nan_if_failed;
      const Mask<V> is_best = chosen == static_cast<double>(a);
      if (!any(is_best)) continue;
      for (Index j = 0; j < k; ++j) best[j] = select(is_best, row[j], best[j]);
      best_value = select(is_best, value[a], best_value);
      best_df = select(is_best, df[a], best_df);
      best_rss = select(is_best, rss[a], best_rss);
      best_flags = select(is_best, flags[a], best_flags);
    }
    V overflow{};
    for (Index j = 0; j < k; ++j) overflow += best[j] * 0.0;
    for (Index j = 0; j < k; ++j) best[j] += overflow;
    best_flags = select(overflow == 0.0, best_flags, splat<V>(kNonfinite));
    write_rows(best, k, out_.coef, fits);
    write_rows(fit.mean.data(), p + 1, out_.mean, fits);
    write_values(best_value + (out_.path_score ? nan_if_failed : V{}), out_.value, fits);
    write_values(best_df + nan_if_failed, out_.df, fits);
    write_values(best_rss * unit * unit + nan_if_failed, out_.rss, fits);
    write_values(fit.nobs, out_.nobs, fits);
    write_values(select(fit.status != 0.0, fit.status, best_flags), out_.status, fits);
    if (!out_.path_score) return;
    if (out_.path_coef) write_rows(table_.data(), count * k, out_.path_coef, fits);
    write_rows(values, count, out_.path_values, fits);
    write_rows(scores, count, out_.path_score, fits);
  }

  const Index count;
  Columns<V> coef;  // (count, p)
  std::vector<V> value, df, rss, score, flags;

 private:
  const Tuning& tuning_;
  const PathResults& out_;
  std::vector<V> table_;
};

}  // namespace manyfit
