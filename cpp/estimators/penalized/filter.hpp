// Applies a Spectrum's filter factors to responses: the fit at each tuning value, and its score.
#pragma once

#include "estimators/penalized/path.hpp"
#include "estimators/penalized/spectrum.hpp"
#include "linalg/thresholds.hpp"

namespace manyfit {

// All of the path but its coefficients, with the scores of generalised cross-validation. D is the design's number type
// and V the responses'. They are the same, or else the lanes share one design (double).
template <class D, class V>
void measure_path(const Spectrum<D>& spectrum, const Tuning& tuning, const V* effects, V least_rss,
                  const Scales<V>& fit, Path<V>& path) {
  const V rank = spectrum.rank - V{}, residual_df = spectrum.max_rank - rank;
  const V outside = keep(residual_df > 0.0, least_rss);
  for (Index a = 0; a < path.count; ++a) {
    const V penalty = spectrum.penalty[a] - V{}, ratio = select(residual_df > 0.0, penalty, 1.0 + penalty);
    V df_lost{}, added_rss{}, relative_df_lost{}, relative_added_rss{};
    for (Index j = 0; j < spectrum.size; ++j) {
      const V share = penalty * spectrum.damping[a][j], relative = ratio * spectrum.damping[a][j];
      df_lost += share;
      added_rss += (share * effects[j]) * (share * effects[j]);
      relative_df_lost += relative;
      relative_added_rss += (relative * effects[j]) * (relative * effects[j]);
    }
    path.value[a] = splat<V>(tuning.values[a]);
    path.flags[a] = spectrum.flags[a] - V{};
    path.df[a] = rank - df_lost + static_cast<double>(tuning.preparation.intercept);
    path.rss[a] = outside + added_rss;
    const V gcv_factor = fit.nobs / (residual_df + relative_df_lost);
    path.score[a] = (outside + relative_added_rss) * gcv_factor * gcv_factor / fit.weight;
  }
}

// For fits with a design each.
template <class V>
class Filter {
 public:
  Filter(const Spectrum<V>& spectrum, const Tuning& tuning, const PathResults& out)
      : path(tuning, out), spectrum_(spectrum), tuning_(tuning), sums_(path.count) {}

  // Leaves in `y` the residual of least squares.
  void pass(V* y, const Scales<V>& fit) {
    const Index size = spectrum_.size, m = spectrum_.left.length, p = spectrum_.direction.length;
    effects.resize(size);
    for (Index j = 0; j < size; ++j) {
      effects[j] = dot(spectrum_.left[j], y, m);
      add_multiple(y, -effects[j], spectrum_.left[j], m);
    }
    path.coef.clear(path.count, p);
    for (Index a = 0; a < path.count; ++a) {
      for (Index j = 0; j < size; ++j)
        add_multiple(path.coef[a], effects[j] * spectrum_.filter_factor[a][j], spectrum_.direction[j], p);
    }
    measure_path(spectrum_, tuning_, effects.data(), dot(y, y, m), fit, path);
  }

  void reset() { std::fill(sums_.begin(), sums_.end(), Vec{}); }

  // A row's coordinates on the directions, its weighted residual under least squares, and 1 less its leverage there.
  void leave_out(const Vec* row, Vec residual, Vec one_minus_h, VecMask used) {
    const Index size = spectrum_.size;
    terms_.resize(2 * size);
    for (Index j = 0; j < size; ++j) {
      terms_[2 * j] = row[j] * effects[j];
      terms_[2 * j + 1] = row[j] * row[j];
    }
    // At leverage 1 the residual and 1 - h are both 0, and what the penalty adds to each decides their ratio.
    const VecMask unit_leverage =
        (one_minus_h < kUnitLeverageGap) | (spread(spectrum_.rank) >= spread(spectrum_.max_rank));
    residual = keep(~unit_leverage, residual);
    one_minus_h = keep(~unit_leverage, one_minus_h);
    for_tiles<kRegisters / 4>(0, path.count, [&](auto width, Index first) __attribute__((always_inline)) {
      constexpr int T = width;
      Vec numerator[T] = {}, denominator[T] = {};
      const MatrixView<V> damping = spectrum_.damping.corner(first, 0);
      for (Index j = 0; j < size; ++j) {
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) {
          const Vec share = spread(damping[t][j]);
          numerator[t] = mul_add(share, terms_[2 * j], numerator[t]);
          denominator[t] = mul_add(share, terms_[2 * j + 1], denominator[t]);
        }
      }
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        const Vec penalty = select(unit_leverage, splat(1), spread(spectrum_.penalty[first + t]));
        const Vec error = mul_add(penalty, numerator[t], residual) / mul_add(penalty, denominator[t], one_minus_h);
        sums_[first + t] += keep(used, error * error);
      }
    });
  }

  void score_left_out(const Scales<V>& fit) {
    for (Index a = 0; a < path.count; ++a) path.score[a] = pool<V>(sums_[a]) / fit.weight;
  }

  Path<V> path;
  std::vector<V> effects;

 private:
  const Spectrum<V>& spectrum_;
  const Tuning& tuning_;
  std::vector<Vec> sums_, terms_;
};

}  // namespace manyfit
