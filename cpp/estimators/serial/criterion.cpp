#include "estimators/serial/criterion.hpp"

namespace manyfit {
namespace {

// The size of a correlation, and what it lacks of 1 with all its digits.
struct CorrelationSize {
  Vec size, lack;

  static CorrelationSize at(Vec tau) {
    constexpr double kLeastTau = 1e-12;  // the size must have a logarithm
    const Vec decay = exp(-2.0 * max(abs(tau), splat(kLeastTau))), inverse = 1.0 / (1.0 + decay);
    return {(1.0 - decay) * inverse, 2.0 * decay * inverse};
  }

  static CorrelationSize from_log(Vec log_size) {
    constexpr double kSeriesFrom = -0.01;  // where six terms of 1 - exp(x) give every digit
    constexpr double kSeries[] = {1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720};
    constexpr double kLeastLog = -300;  // spares the arithmetic on subnormal numbers
    const Vec size = exp(max(log_size, splat(kLeastLog)));
    return {size, select(log_size > kSeriesFrom, -log_size * polynomial(kSeries, log_size), 1.0 - size)};
  }

  Vec log_size() const {
    const VecMask is_small = size < 0.5;
    const Vec rounded = select(is_small, size, 1.0 - lack);
    return log(rounded) + keep(~is_small, ((1.0 - rounded) - lack) / rounded);
  }
};

// x[0:count] becomes inv(L') x.
template <class Number>
void substitute_unit(MatrixView<Number> upper, Index count, Number* x) {
  constexpr int kTile = std::is_same_v<Number, Jet> ? 3 : 6;
  for_tiles<kTile>(0, count, [&](auto size, Index first) __attribute__((always_inline)) {
    constexpr int T = size;
    Number rest[T];
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) rest[t] = x[first + t];
    for (Index i = 0; i < first; ++i) {
      const Number solved = x[i];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) rest[t] = mul_add(-solved, upper[i][first + t], rest[t]);
    }
    MANYFIT_UNROLL
    for (int i = 0; i < T; ++i) {
      x[first + i] = rest[i];
      MANYFIT_UNROLL
      for (int t = i + 1; t < T; ++t) rest[t] = mul_add(-rest[i], upper[first + i][first + t], rest[t]);
    }
  });
}

}  // namespace

void GeneralCriterion::use(const LagSums& sums, Vec residual_df, VecMask is_restricted, bool shares_design) {
  shares_design_ = shares_design;
  sums_ = &sums;
  df = residual_df;
  is_restricted_ = is_restricted;
  Vec least = splat(kInfinity), span{}, count{}, odd{};
  for (Index place = 0; place < sums.count; ++place) {
    const StepProducts& own = sums.steps[place];
    least = select(own.count > 0.0, min(own.step, least), least);
    span = mul_add(own.step, own.count, span);
    count += own.count;
    odd += keep(is_odd(own.step), own.count);
  }
  span = sums.total(span);
  steps = {sums.pooled ? splat(-pool_max<double>(-least)) : least, span / sums.total(count), span,
           sums.total(odd) > 0.0};
}

Vec GeneralCriterion::log_size(Vec tau) const { return CorrelationSize::at(tau).log_size() / steps.least; }

template <class Number>
Number GeneralCriterion::total(const Number& part) const {
  if constexpr (std::is_same_v<Number, Jet>) {
    return {sums_->total(part.value), sums_->total(part.slope), sums_->total(part.bend)};
  } else {
    return sums_->total(part);
  }
}

template <class Number>
void GeneralCriterion::weigh(Vec tau, GramFactor<Number>& factor) const {
  const CorrelationSize base = CorrelationSize::at(tau);
  const Vec spare = base.lack * (1.0 + base.size), sign = select(tau < 0.0, splat(-1), splat(1));
  const Vec log_base = sums_->count > 1 || any(sums_->steps[0].step != steps.least) ? base.log_size() : Vec{};
  factor.weights.resize(2 * sums_->count);
  Number log_correlations{};
  for (Index place = 0; place < sums_->count; ++place) {
    job_.periodic_checkpoint(place);
    const StepProducts& own = sums_->steps[place];
    const Vec power = select(own.count > 0.0, own.step / steps.least, splat(1));
    CorrelationSize phi = base;
    if (any(power != 1.0)) {
      const CorrelationSize raised = CorrelationSize::from_log(power * log_base);
      phi = {select(power == 1.0, base.size, raised.size), select(power == 1.0, base.lack, raised.lack)};
    }
    // The derivatives of tanh(|tau|)^power.
    const Vec growth = power * phi.size * spare, slope = sign * growth / base.size;
    const Vec bend = growth * (0.5 * (power - 1.0) * spare / (base.size * base.size) - 1.0);
    const Number more = as_number<Number>({1.0 + phi.size, slope, bend});
    const Number less = as_number<Number>({phi.lack, -slope, -bend});
    const Number large = more * reciprocal(less) * splat(0.25), small = less * reciprocal(more) * splat(0.25);
    const VecMask is_negative = (tau < 0.0) & is_odd(own.step);
    factor.weights[2 * place] = select(is_negative, small, large);
    factor.weights[2 * place + 1] = select(is_negative, large, small);
    log_correlations = mul_add(log(more * less), own.count, log_correlations);
  }
  factor.log_correlations = total(log_correlations);
}

template <class Number>
MANYFIT_INLINE void GeneralCriterion::gram_column(Index c, GramFactor<Number>& factor) const {
  const Index start = packed_size(c);
  Number* column = factor.column;
  for (Index j = 0; j <= c; ++j) column[j] = constant_number<Number>(0.5 * sums_->ends[start + j]);
  for (Index place = 0; place < sums_->count; ++place) {
    const Vec *differences = &sums_->steps[place].differences[start], *sums = &sums_->steps[place].sums[start];
    const Number of_differences = factor.weights[2 * place], of_sums = factor.weights[2 * place + 1];
    for (Index j = 0; j <= c; ++j) {
      column[j] = mul_add(of_differences, differences[j], mul_add(of_sums, sums[j], column[j]));
    }
  }
  for (Index j = 0; sums_->pooled && j <= c; ++j) column[j] = total(column[j]);
}

template <class Number>
void GeneralCriterion::factor_column(Index c, GramFactor<Number>& factor) const {
  gram_column(c, factor);
  Number* column = factor.column;
  substitute_unit<Number>(factor.upper, c, column);
  Number explained{};
  for (Index j = 0; j < c; ++j) {
    const Number entry = factor.upper[j][c] = column[j] * factor.inv_pivots[j];
    explained = explained + entry * column[j];
  }
  const Number rest = column[c] + -explained;
  const Vec square = value_of(column[c]);
  // A pivot that rounding has swamped must still be positive. Its share then asks for a better basis.
  const Number pivot = select(value_of(rest) > kEpsilon * square, rest, column[c] * splat(kEpsilon));
  const VecMask has_values = square > 0.0;
  factor.pivots[c] = select(has_values, pivot, Number{});
  factor.inv_pivots[c] = select(has_values, reciprocal(pivot), Number{});
  factor.least_share = min(value_of(pivot) / square, factor.least_share);
}

template <class Number>
void GeneralCriterion::factor_design(Vec tau, GramFactor<Number>& factor) const {
  constexpr Index kPivotsPerLog = 8;  // their product stays in range
  weigh(tau, factor);
  factor.least_share = splat(1);
  factor.log_design = Number{};
  Number product = constant_number<Number>(splat(1));
  for (Index c = 0; c < y_; ++c) {
    job_.periodic_checkpoint(c);
    factor_column(c, factor);
    product = select(value_of(factor.pivots[c]) > 0.0, product * factor.pivots[c], product);
    if (c % kPivotsPerLog < kPivotsPerLog - 1 && c < y_ - 1) continue;
    factor.log_design = factor.log_design + log(product);
    product = constant_number<Number>(splat(1));
  }
}

template <class Number>
CriterionValue<Number> GeneralCriterion::finish(GramFactor<Number>& factor) const {
  factor_column(y_, factor);
  Number rss = factor.pivots[y_], determinants = factor.log_correlations + factor.log_design;
  if (any(is_restricted_)) {
    // One restriction adds its squared miss over its variance to the rss, and that variance to the determinant.
    Number *origin = factor.column, variance{};
    for (Index c = 0; c <= y_; ++c) origin[c] = constant_number<Number>(basis_.origin[c]);
    substitute_unit<Number>(factor.upper, y_ + 1, origin);
    for (Index j = 0; j < y_; ++j) variance = variance + origin[j] * origin[j] * factor.inv_pivots[j];
    rss = select(is_restricted_, rss + origin[y_] * origin[y_] * reciprocal(variance), rss);
    determinants = select(is_restricted_, determinants + log(variance), determinants);
  }
  const Number log_rss = log(rss);
  return {mul_add(log_rss, df, determinants), log_rss};
}

Vec GeneralCriterion::on_grid(Index point, Vec tau) {
  if (!shares_design_) {
    factor_design(tau, values_);
    return finish(values_).deviance;
  }
  if (point == std::ssize(grid_)) grid_.emplace_back(y_ + 1);
  if (point == known_points_) factor_design(tau, grid_[known_points_++]);
  return finish(grid_[point]).deviance;
}

CriterionValue<Jet> GeneralCriterion::with_derivatives(Vec tau) {
  factor_design(tau, jets_);
  return finish(jets_);
}

const GramFactor<Vec>& GeneralCriterion::factor(Vec tau) {
  factor_design(tau, values_);
  factor_column(y_, values_);
  return values_;
}

void GeneralCriterion::derivative(Vec tau, MatrixView<Vec> out, VecMask lanes) {
  weigh(tau, jets_);
  for (Index c = 0; c < y_; ++c) {
    gram_column(c, jets_);
    for (Index j = 0; j <= c; ++j) out[j][c] = out[c][j] = select(lanes, jets_.column[j].slope, out[c][j]);
  }
}

}  // namespace manyfit
