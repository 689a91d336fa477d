#include "special/tails.hpp"

#include "runtime/tuning.hpp"
#include "special/beta.hpp"
#include "special/tail_lanes.hpp"

namespace manyfit {
namespace {

// Stands in for infinite degrees of freedom: the relative error is t^4 / (4 df).
constexpr double kLargestDf = 1e24;
// Goes in the lanes whose result is discarded. It is small so that the series ends soon.
constexpr double kFillerRoot = 1e-3;

// Deals out degrees of freedom from some statistic on; past the last one, it repeats.
class DfReader {
 public:
  DfReader(RepeatedDf df, Index first, Index size)
      : next_(df.values + first / df.repeats),
        last_(df.values + (size - 1) / df.repeats),
        repeats_(df.repeats),
        left_(df.repeats - first % df.repeats) {}

  MANYFIT_INLINE Vec next() {
    if (left_ >= kLanes) return splat(take(kLanes));
    if (repeats_ == 1 && last_ - next_ >= kLanes) return load(std::exchange(next_, next_ + kLanes));
    return per_lane<Vec>([&](int) { return take(1); });
  }

 private:
  MANYFIT_INLINE double take(Index count) {
    const double value = *next_;
    left_ -= count;
    if (left_ == 0) {
      left_ = repeats_;
      next_ += next_ < last_;
    }
    return value;
  }

  const double *next_, *last_;
  Index repeats_, left_;
};

// The z that |N(0, 1)| stays under with that probability, by bisection of its logarithm. It only starts a search.
double normal_quantile(double level) {
  constexpr int kHalvings = 24;
  double low = std::log(level), high = std::log(10.0);
  for (int step = 0; step < kHalvings; ++step) {
    const double middle = (low + high) / 2, z = std::exp(middle) / std::numbers::sqrt2;
    const bool too_low = level < 0.5 ? std::erf(z) < level : std::erfc(z) > 1 - level;
    (too_low ? low : high) = middle;
  }
  return std::exp(high);
}

// Newton's method on log(area) as a function of log(t). That is concave, so it converges from the second step on.
Vec t_quantile(Vec df, double level, double z) {
  constexpr int kMostSteps = 200;
  constexpr double kLastStep = 1e-8;  // convergence is quadratic, so the next would be under rounding
  constexpr double kLongestStep = 50, kLargestRatio = 1e280;
  BetaTails::Point point;
  point.a = 0.5 * df;
  point.b = splat(0.5);
  point.log_beta = BetaTails::log_beta(max(point.a, point.b), min(point.a, point.b));
  // Wallace's (1959) approximation, solved for r^2 = t^2 / df = exp(u^2) - 1.
  const Vec u = z * (8.0 * df + 3.0) / ((8.0 * df + 1.0) * sqrt(df));
  const Vec start = u * exp(min(0.25 * u * u, splat(kLongestStep)));
  point.r = max(start, splat(BetaTails::kSmallestRatio));
  const double target = std::log1p(-level);
  VecMask active = df > 0.0;
  for (int count = 0; count < kMostSteps && any(active); ++count) {
    BetaTails::evaluate(&point, 1, true);
    const Vec slope = 2.0 * exp(point.log_front - point.area);
    const Vec step = max(min((point.area - target) / slope, splat(kLongestStep)), splat(-kLongestStep));
    point.r = select(active, max(point.r * exp(step), splat(BetaTails::kSmallestRatio)), point.r);
    active &= (abs(step) > kLastStep) & (point.r < kLargestRatio);
  }
  return select(point.r < kLargestRatio, point.r * sqrt(df), splat(kInfinity));
}

}  // namespace

void TailLanes::operator()(const TailTest* tests, Index count, bool log10, Vec* areas) {
  for (Index first = 0; first < count; first += BetaTails::kVectors) {
    const int size = static_cast<int>(std::min<Index>(BetaTails::kVectors, count - first));
    VecMask others[BetaTails::kVectors], any_others{};
    for (int i = 0; i < size; ++i) {
      const auto& [root, df_num, df_den] = tests[first + i];
      const VecMask known = (df_den > 0.0) & (df_num > 0.0) & (df_num < kLargestDf) & (root == root);
      const VecMask has_table = WholeDfTail::has_table(df_den);
      const VecMask tabled = has_table & (df_num == 1.0) & (root < WholeDfTail::kMostT);
      Vec area{};
      if (any(tabled)) area = whole_df_(keep(tabled, root), select(has_table, df_den, splat(1)), log10);
      areas[first + i] = select(tabled, log10 ? area * std::numbers::log10e + 0.0 : area, splat(kNaN));
      others[i] = known & ~tabled;
      any_others |= others[i];
    }
    if (any(any_others)) by_beta(tests + first, size, others, log10, areas + first);
  }
}

void TailLanes::by_beta(const TailTest* tests, int count, const VecMask* wanted, bool log10, Vec* areas) {
  BetaTails::Point points[BetaTails::kVectors];
  Vec ratios[BetaTails::kVectors];
  for (int i = 0; i < count; ++i) {
    const Vec a = 0.5 * select(wanted[i], min(tests[i].df_den, splat(kLargestDf)), splat(1));
    const Vec b = 0.5 * select(wanted[i], tests[i].df_num, splat(1));
    const Vec scale = sqrt(b / a), r = keep(wanted[i], scale * tests[i].root);
    ratios[i] = r;
    points[i].a = a;
    points[i].b = b;
    points[i].log_beta = log_beta_(a, b, [&] { return BetaTails::log_beta(max(a, b), min(a, b)); });
    points[i].r = select((r >= BetaTails::kSmallestRatio) & (r < kInfinity), r, kFillerRoot * scale);
  }
  BetaTails::evaluate(points, count, log10);
  for (int i = 0; i < count; ++i) {
    Vec area = log10 ? points[i].area * std::numbers::log10e : points[i].area;
    area = select(ratios[i] < BetaTails::kSmallestRatio, splat(log10 ? 0 : 1), area);
    area = select(ratios[i] == kInfinity, splat(log10 ? -kInfinity : 0), area);
    areas[i] = select(wanted[i], area, areas[i]);
  }
}

void tail_areas(const TailProblem& problem, double* areas, Job& job) {
  constexpr int kVectors = BetaTails::kVectors;
  const bool is_t = !problem.df_num.values;
  job.for_ranges(problem.size, kTailAreasPerTask, [&](Index begin, Index end) {
    TailLanes tails;
    DfReader df_den(problem.df_den, begin, end), df_num(is_t ? problem.df_den : problem.df_num, begin, end);
    for (Index first = begin; first < end; first += kVectors * kLanes) {
      const Index count = std::min<Index>(kVectors, ceil_div(end - first, kLanes));
      TailTest tests[kVectors];
      Vec found[kVectors];
      for (Index i = 0, at = first; i < count; ++i, at += kLanes) {
        Vec statistic = load_first(problem.statistic + at, end - at);
        if (problem.divisor) statistic /= load_first(problem.divisor + at, end - at);
        tests[i] =
            is_t ? TailTest::of_t(statistic, df_den.next()) : TailTest::of_f(statistic, df_num.next(), df_den.next());
      }
      tails(tests, count, problem.log10, found);
      for (Index i = 0, at = first; i < count; ++i, at += kLanes) store_first(areas + at, found[i], end - at);
    }
  });
}

void t_quantiles(const double* df, Index size, double level, double* quantiles, Job& job) {
  const double z = normal_quantile(level);
  job.for_ranges(size, kTailAreasPerTask, [&](Index begin, Index end) {
    DfMemo memo;
    for (Index at = begin; at < end; at += kLanes) {
      const Vec given = load_first(df + at, end - at);
      const Vec held = select(given > 0.0, min(given, splat(kLargestDf)), splat(kLargestDf));
      const Vec found = memo(held, held, [&] { return t_quantile(held, level, z); });
      store_first(quantiles + at, select(given > 0.0, found, splat(kNaN)), end - at);
    }
  });
}

}  // namespace manyfit
