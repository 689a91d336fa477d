#include "estimators/serial/rho_search.hpp"

namespace manyfit {
namespace {

// The search stops where a fit's first and last rows correlate by 1 less this. With an intercept, the criterion is then
// within about as much of its limit.
constexpr double kBoundaryLack = 1e-4;
// So close to that bound the criterion can be flat to rounding error. A search that finds no minimum there is on it.
constexpr double kPlateauWidth = 1;
// The grid is even until neighbours a mean step apart correlate by tanh(kEvenReach), and then widens at each point.
constexpr double kEvenSpacing = 0.5, kEvenReach = 1.4, kWidening = 1.5;
// Several powers of rho can make several dips near 0, as narrow as its standard error. So if the steps are irregular,
// the grid is twice as fine, and starts at this share of that error. A few gaps leave the mean step too low to count.
constexpr double kFirstErrors = 0.3, kIrregularMean = 1.25;
// A criterion that varies by less over the grid does not identify rho.
constexpr double kFlatRange = 1e-6;
// A search that must not cross 0 stops this far from it.
constexpr double kNearZero = 1e-6;

}  // namespace

void RhoOptimum::take(const RhoOptimum& other, VecMask where) {
  tau = select(where, other.tau, tau);
  deviance = select(where, other.deviance, deviance);
  curvature = select(where, other.curvature, curvature);
  rss_rate = select(where, other.rss_rate, rss_rate);
  for (const auto mask : {&RhoOptimum::converged, &RhoOptimum::at_bound, &RhoOptimum::at_corner}) {
    this->*mask = (where & other.*mask) | (~where & this->*mask);
  }
}

void RhoSearch::use(RhoCriterion& criterion) {
  criterion_ = &criterion;
  const Steps& steps = criterion.steps;
  if (!any((steps.least != laid_for_.least) | (steps.mean != laid_for_.mean) | (steps.span != laid_for_.span))) return;
  laid_for_ = steps;
  lay_grid();
}

void RhoSearch::lay_grid() {
  const Steps& steps = criterion_->steps;
  bound_ = keep(steps.span > 0.0, 0.5 * log(2.0 * steps.span / (steps.least * kBoundaryLack)));
  const Vec even_reach = kEvenReach + 0.5 * log(steps.mean / steps.least);
  const VecMask is_irregular = steps.mean > steps.least * select(steps.least > 1.0, splat(1), splat(kIrregularMean));
  const Vec even_spacing = select(is_irregular, splat(kEvenSpacing / 2), splat(kEvenSpacing));
  const Vec first_spacing = select(is_irregular, kFirstErrors * sqrt(steps.mean / steps.span), even_spacing);
  taus_.assign(1, Vec{});
  reach_ = VecIndex{};
  for (Vec tau{}, spacing{}; any(tau < bound_);) {
    reach_ -= tau < bound_;  // a mask is -1
    spacing = select(tau > even_reach, spacing * kWidening, min(max(tau, first_spacing), even_spacing));
    tau = select(tau + kWidening * spacing < bound_, tau + spacing, bound_);
    taus_.push_back(tau);
  }
  middle_ = std::ssize(taus_) - 1;
  taus_.resize(2 * middle_ + 1);
  std::ranges::rotate(taus_, taus_.begin() + middle_ + 1);
  correlations_.resize(taus_.size());
  for (Index i = 0; i <= middle_; ++i) {
    const Vec decay = exp(-2.0 * taus_[middle_ + i]);
    taus_[middle_ - i] = -taus_[middle_ + i];
    correlations_[middle_ + i] = (1.0 - decay) / (1.0 + decay);
    correlations_[middle_ - i] = -correlations_[middle_ + i];
  }
}

// With one step, exp(criterion / df) is nearly a parabola in the correlation. Gives the tau at its vertex.
Vec RhoSearch::interpolate(Index point) const {
  constexpr double kMostExponent = 50;
  const auto rise = [&](Index other) {
    return exp(min((deviances_[other] - deviances_[point]) / criterion_->df, splat(kMostExponent))) - 1.0;
  };
  const Vec here = correlations_[point];
  const Vec left = here - correlations_[point - 1], right = correlations_[point + 1] - here;
  const Vec left_rise = rise(point - 1), right_rise = rise(point + 1);
  const Vec vertex =
      here + 0.5 * (left_rise * right * right - right_rise * left * left) / (left_rise * right + right_rise * left);
  const Vec tau = 0.5 * log((1.0 + vertex) / (1.0 - vertex));
  return select((abs(vertex) < 1.0) & (tau > taus_[point - 1]) & (tau < taus_[point + 1]), tau, taus_[point]);
}

// One for each dip, the most promising last.
void RhoSearch::list_brackets(int l) {
  const Steps& steps = criterion_->steps;
  const Index first = middle_ - (steps.has_odd[l] ? reach_[l] : 0), last = middle_ + reach_[l];
  std::vector<Bracket>& brackets = brackets_[l];
  for (Index point = first; point <= last; ++point) {
    const Index before = std::max(point - 1, first), after = std::min(point + 1, last);
    const double here = deviances_[point][l], left = deviances_[before][l], right = deviances_[after][l];
    if (!(here <= left && here <= right)) continue;
    const double low = taus_[before][l], high = taus_[after][l], floor = here - (std::max(left, right) - here);
    if (point == middle_ && steps.least[l] > 1) {  // the criterion may have a corner at 0
      brackets.push_back({kNearZero, kNearZero, high, floor});
      if (point > first) brackets.push_back({low, -kNearZero, -kNearZero, floor});
    } else {
      const bool is_end = point == first || point == last;
      brackets.push_back({low, is_end ? taus_[point][l] : interpolate(point)[l], high, floor});
    }
  }
  if (brackets.size() > 1) std::ranges::stable_sort(brackets, std::greater{}, &Bracket::floor);
}

// Newton's method, which falls back on halving the bracket.
RhoOptimum RhoSearch::polish(Vec low, Vec first, Vec high, VecMask active) {
  constexpr int kMostSteps = 100;
  // Convergence is quadratic, so a step of the first size leaves an error of about the second. The curvature follows
  // such a step by its last change, which must have been over a short one too.
  constexpr double kLastStep = 1e-5, kTolerance = 1e-10, kShortStep = 1e-2;
  const VecMask has_corner = criterion_->steps.least > 1.0;
  RhoOptimum found;
  Vec tau = first, last_step = splat(kInfinity), step_before = last_step, last_curvature{};
  for (int count = 0; count < kMostSteps && any(active); ++count) {
    const auto [deviance, log_rss] = criterion_->with_derivatives(tau);
    const Vec curvature = 2.0 * deviance.bend, newton = -deviance.slope / curvature;
    high = select(deviance.slope > 0.0, tau, high);
    low = select(deviance.slope > 0.0, low, tau);
    const VecMask is_sound =
        (curvature > 0.0) & (tau + newton >= low) & (tau + newton <= high) & (abs(newton) <= 0.5 * abs(step_before));
    const Vec step = select(is_sound, newton, 0.5 * (low + high) - tau);
    const Vec unit = select(has_corner, min(abs(tau), splat(1)), splat(1));  // near a corner, all is that much sharper
    const VecMask is_last = is_sound & (abs(step) < kLastStep * unit) & (abs(last_step) < kShortStep * unit);
    const RhoOptimum next{.tau = tau + step,
                          .deviance = deviance.value,
                          .curvature = curvature + keep(is_last, (curvature - last_curvature) * step / last_step),
                          .rss_rate = log_rss.slope + 2.0 * log_rss.bend * step,
                          .converged = is_last | (abs(step) < kTolerance * unit)};
    found.take(next, active);
    active &= ~next.converged;
    tau = select(active, next.tau, tau);
    step_before = std::exchange(last_step, step);
    last_curvature = curvature;
  }
  const VecMask is_lost = (abs(found.tau) > bound_ - kPlateauWidth) & ~(found.converged & (found.curvature > 0.0));
  found.at_bound = is_lost | (abs(found.tau) >= bound_ - kNearZero);
  found.converged |= is_lost;
  found.at_corner = has_corner & (abs(found.tau) <= 2 * kNearZero);
  found.tau = keep(~found.at_corner, found.tau);
  return found;
}

VecMask RhoSearch::find(RhoCriterion& criterion, VecMask wanted, RhoOptimum& best) {
  use(criterion);
  deviances_.resize(taus_.size());
  for (Index point = 0; point < std::ssize(taus_); ++point) deviances_[point] = criterion.on_grid(point, taus_[point]);
  Vec least = deviances_[0], most = least;
  for (const Vec deviance : deviances_) {
    least = min(deviance, least);
    most = max(deviance, most);
  }
  wanted &= most - least > kFlatRange;
  for (int l = 0; l < kLanes; ++l) {
    brackets_[l].clear();
    if (wanted[l]) list_brackets(l);
  }
  while (true) {
    Vec low{}, first{}, high{};
    VecMask active{};
    for (int l = 0; l < kLanes; ++l) {
      if (brackets_[l].empty() || brackets_[l].back().floor > best.deviance[l]) continue;
      low[l] = brackets_[l].back().low;
      first[l] = brackets_[l].back().start;
      high[l] = brackets_[l].back().high;
      active[l] = -1;
      brackets_[l].pop_back();
    }
    if (!any(active)) return wanted;
    const RhoOptimum found = polish(low, first, high, active);
    best.take(found, active & (found.deviance < best.deviance));
  }
}

void RhoSearch::refine(RhoCriterion& criterion, VecMask wanted, RhoOptimum& best) {
  use(criterion);
  wanted &= ~best.at_corner;
  Vec low = max(best.tau - kEvenSpacing, -bound_), high = min(best.tau + kEvenSpacing, bound_);
  const VecMask has_corner = criterion_->steps.least > 1.0;
  low = select(has_corner & (best.tau > 0.0), max(low, splat(kNearZero)), low);
  high = select(has_corner & (best.tau < 0.0), min(high, splat(-kNearZero)), high);
  best.take(polish(low, best.tau, high, wanted), wanted);
}

}  // namespace manyfit
