#include "special/tails.hpp"

#include "runtime/transpose.hpp"
#include "runtime/tuning.hpp"
#include "special/beta.hpp"

namespace manyfit {
namespace {

// Stands in for infinite degrees of freedom: the relative error is t^4 / (4 df).
constexpr double kLargestDf = 1e24;
// Goes in the lanes whose result is discarded. It is small so that the series ends soon.
constexpr double kFillerRatio = 1e-3;

void tail_areas_of_fits(const TailProblem& problem, Index first, Index count, BetaTail& tail, double* areas) {
  Vec den = load_first(problem.df_den + first, count);
  Vec num = problem.df_num ? load_first(problem.df_num + first, count) : splat(1);
  const VecMask has_df = (den > 0.0) & (num > 0.0) & (num < kLargestDf);
  den = select(has_df, min(den, splat(kLargestDf)), splat(1));
  num = select(has_df, num, splat(1));
  tail.set_shape(0.5 * den, 0.5 * num);
  const Vec ratio = sqrt(num / den);

  Index rows[kLanes];
  for (int l = 0; l < kLanes; ++l) rows[l] = (first + std::min<Index>(l, count - 1)) * problem.per_fit;
  for (Index j = 0; j < problem.per_fit; ++j) {
    Vec statistic = read_values<Vec>(problem.statistic + j, rows);
    if (problem.divisor) statistic /= read_values<Vec>(problem.divisor + j, rows);
    const Vec r = ratio * (problem.df_num ? sqrt(max(Vec{}, statistic)) : abs(statistic));
    const VecMask at_zero = r < BetaTail::kSmallestRatio, at_infinity = r == kInfinity, known = has_df & (r == r);
    Vec area = tail(select(known & ~at_zero & ~at_infinity, r, splat(kFillerRatio)), problem.log10);
    if (problem.log10) area *= std::numbers::log10e;
    area = select(at_zero, splat(problem.log10 ? 0 : 1), area);
    area = select(at_infinity, splat(problem.log10 ? -kInfinity : 0), area);
    area = select(known, area, splat(kNaN));
    for (int l = 0; l < count; ++l) areas[rows[l] + j] = area[l];
  }
}

}  // namespace

void tail_areas(const TailProblem& problem, double* areas, Job& job) {
  const Index step = round_up(1 + kTailAreasPerTask / (problem.per_fit + 1), kLanes);
  job.for_ranges(problem.fits, step, [&](Index begin, Index end) {
    BetaTail tail;
    for (Index first = begin; first < end; first += kLanes) {
      tail_areas_of_fits(problem, first, std::min<Index>(kLanes, end - first), tail, areas);
    }
  });
}

}  // namespace manyfit
