// Writes Members. Each has the bits that the same member of a whole fit has.
#pragma once

#include "inference/members.hpp"
#include "inference/variation.hpp"
#include "runtime/pool.hpp"
#include "special/tail_lanes.hpp"

namespace manyfit {

template <class V>
class MemberWriter {
 public:
  MemberWriter(const Members& out, Index k) : out_(out), k_(k), values_(k), tests_(k + 1), areas_(k + 1) {}

  void write_tests(const V* coef, const V* se, V df, const Index* fits) {
    for (Index j = 0; j < k_; ++j) {
      values_[j] = coef[j] / se[j];
      tests_[j] = TailTest::of_t(spread(values_[j]), spread(df));
    }
    if (out_.t) write_rows<V>(values_, k_, out_.t, fits);
    for (const bool log10 : {false, true}) {
      double* table = log10 ? out_.log10p : out_.p;
      if (!table) continue;
      tails_(tests_, k_, log10, areas_);
      for (Index j = 0; j < k_; ++j) values_[j] = narrow(areas_[j]);
      write_rows<V>(values_, k_, table, fits);
    }
  }

  // `residual_norm` and `sigma` are NaN for a fit without estimates.
  void write_goodness(const Variation<V>& variation, V residual_norm, V sigma, V df, const Index* fits) {
    if (out_.sigma) write_values(sigma, out_.sigma, fits);
    if (out_.rss) write_values(residual_norm * residual_norm, out_.rss, fits);
    if (!out_.need_variation()) return;
    const auto positive = [](V count) { return select(count > 0.0, count, splat<V>(kNaN)); };
    const V r2 = variation.r2(residual_norm), ratio = variation.explained_norm / sigma;
    const V f = ratio * ratio / positive(variation.model_df);
    if (out_.r2) write_values(r2, out_.r2, fits);
    if (out_.adj_r2) write_values(1.0 - (1.0 - r2) * (df + variation.model_df) / positive(df), out_.adj_r2, fits);
    if (out_.f) write_values(f, out_.f, fits);
    if (!out_.f_p) return;
    tests_[0] = TailTest::of_f(spread(f), spread(variation.model_df), spread(df));
    tails_(tests_, 1, false, areas_);
    write_values(narrow(areas_[0]), out_.f_p, fits);
  }

 private:
  static V narrow(Vec x) {
    return per_lane<V>([&](int l) { return x[l]; });
  }

  const Members& out_;
  Index k_;
  Buffer<V> values_;
  Buffer<TailTest> tests_;
  Buffer<Vec> areas_;
  TailLanes tails_;
};

}  // namespace manyfit
