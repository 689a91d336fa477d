#include "estimators/clustered/mixed/search.hpp"

#include <random>

namespace manyfit {
namespace {

// Along a ray, the deviance is made of terms log(1 + t^2 d) and 1 / (1 + t^2 d), each of which turns over a factor of
// about 7 in t. A single variance gets the first ratio between its points, and each of several the second.
constexpr double kFineRatio = 1.7, kCoarseRatio = 3;
// A ray starts at this share of the least deviation that tells, under which the deviance is close to linear in t^2.
constexpr double kFirstShare = 0.3;
// At this multiple of the typical deviation, the misfit is taken to have reached its limit.
constexpr double kFarMultiple = 1e4;
// A dip is followed if it is no higher than the best point by more than this, since the other variances have yet to
// move.
constexpr double kPromisingRise = 15;
// A later search must lower the deviance by the first. Against one that failed, one that converged may be higher by
// the second.
constexpr double kLeastImprovement = 1e-9, kConvergedPreference = 1e-7;

}  // namespace

bool VarianceSearch::run(bool is_identified, PrincipalAxes& to) {
  best_.value = kInfinity;
  best_.converged = false;
  best_.point.setZero(random_.effects(), random_.effects());
  search_common_scale();
  for (Index effect = 0; random_.effects() > 1 && effect < random_.effects(); ++effect) search_axis(effect);
  if (random_.effects() > 1 && (!best_.converged || has_few_levels())) {
    search_scattered();
    for (Index effect = 0; effect < random_.effects(); ++effect) search_without(effect);
  }
  round_to_zero(is_identified, to);
  return best_.converged && to.deviations.maxCoeff() < kLargestDeviation;
}

// Leaves the point in trial_.
double VarianceSearch::at(double t) {
  axes_.deviations = ray_.fixed + t * ray_.direction;
  axes_.to_lambda(trial_.point);
  return trial_.value = deviance_.at(trial_.point);
}

// The local minima on a grid along the ray, the lowest first. The log determinants only rise with t and the misfit only
// falls, so the grid ends where the first, with the limit of the second, exceed the least value.
void VarianceSearch::find_dips() {
  const double least_misfit = at(kFarMultiple) < kInfinity ? deviance_.misfit() : -kInfinity;
  dips_.clear();
  double least = best_.value;
  Dip last{kInfinity, ray_.first};
  bool falling = true;
  for (double t = ray_.first; t < kLargestDeviation; t *= ray_.ratio) {
    const double value = at(t);
    const bool was_falling = std::exchange(falling, value < last.value - deviance_.rounding());
    if (was_falling && !falling) dips_.push_back(last);
    last = {value, t};
    least = std::min(least, value);
    const double bound = value - deviance_.misfit() + least_misfit;
    if (!falling && (t > kFarMultiple || !(bound < least))) break;
  }
  if (falling) dips_.push_back(last);
  std::ranges::sort(dips_, {}, &Dip::value);
}

// From trial_.
void VarianceSearch::descend() {
  newton_.minimise(trial_);
  const double margin = trial_.converged && !best_.converged ? -kConvergedPreference : kLeastImprovement;
  if (trial_.value < best_.value - margin) std::swap(best_, trial_);
}

// All the deviations in proportion to their typical sizes, and no correlation.
void VarianceSearch::search_common_scale() {
  const Index effects = random_.effects();
  axes_.axes.setIdentity(effects, effects);
  ray_.fixed.setZero(effects);
  ray_.direction.resize(effects);
  ray_.first = kInfinity;
  ray_.ratio = effects == 1 ? kFineRatio : kCoarseRatio;
  for (Index effect = 0; effect < effects; ++effect) {
    const FactorDesign& factor = random_.factor(effect);
    ray_.direction[effect] = factor.typical_deviation;
    ray_.first = std::min(ray_.first, kFirstShare * factor.least_deviation / factor.typical_deviation);
  }
  find_dips();
  for (const Dip dip : dips_) {
    at(dip.t);
    descend();
  }
}

// One principal axis of the best point, with the others held.
void VarianceSearch::search_axis(Index effect) {
  const FactorDesign& factor = random_.factor(effect);
  deviance_.find_axes(best_.point, axes_);
  ray_.fixed = axes_.deviations;
  ray_.fixed[effect] = 0;
  ray_.direction.setZero();
  ray_.direction[effect] = factor.typical_deviation;
  ray_.first = kFirstShare * factor.least_deviation / factor.typical_deviation;
  const double known = std::max(axes_.deviations[effect] / factor.typical_deviation, ray_.first);
  find_dips();
  for (const Dip dip : dips_) {
    const bool is_known = dip.t < known * ray_.ratio && known < dip.t * ray_.ratio;
    if (is_known || dip.value > best_.value + kPromisingRise) continue;
    at(dip.t);
    descend();
  }
}

// Few for the effects that a level's rows must be shared among; uncorrelated ones count as two at most. A lone variance
// needs another as weak to trade with, or else the search along its axis has covered it.
bool VarianceSearch::has_few_levels() const {
  constexpr double kFewLevels = 5, kLevelsPerEntry = 3;
  Index weak_effects = 0;
  for (const RandomTerm term : random_.terms) {
    const FactorDesign& factor = random_.factor(term.first);
    const double effects = static_cast<double>(std::max(term.size, std::min<Index>(factor.q, 2)));
    if (factor.effective_levels <= kFewLevels + kLevelsPerEntry * effects * effects) weak_effects += term.size;
  }
  return weak_effects > 1;
}

// The starts are the same for every fit. Each effect's size is log-uniform.
void VarianceSearch::search_scattered() {
  constexpr Index kStartsPerParameter = 3, kMostStarts = 12;
  constexpr double kMostMultiple = 30;  // of the typical deviation
  std::minstd_rand random;
  const auto uniform = [&] { return static_cast<double>(random()) / std::minstd_rand::max(); };
  for (Index start = 0; start < std::min(kStartsPerParameter * std::ssize(random_.parameters), kMostStarts); ++start) {
    trial_.point.setZero();
    for (const auto [row, column] : random_.parameters) trial_.point(row, column) = 2 * uniform() - 1;
    for (Index effect = 0; effect < random_.effects(); ++effect) {
      const FactorDesign& factor = random_.factor(effect);
      const double least = kFirstShare * factor.least_deviation, most = kMostMultiple * factor.typical_deviation;
      trial_.point.row(effect) *= least * std::pow(most / least, uniform());
    }
    trial_.value = deviance_.at(trial_.point);
    descend();
  }
}

// From the best point with one effect, or one principal axis, taken out: another minimum may do without it.
void VarianceSearch::search_without(Index effect) {
  const double least = kFirstShare * random_.factor(effect).least_deviation;
  const auto shrink = [&](auto part) {
    if (!(part.norm() > least)) return;
    part *= least / part.norm();
    trial_.value = deviance_.at(trial_.point);
    descend();
  };
  trial_.point = best_.point;
  shrink(trial_.point.row(effect));
  if (random_.parameters.size() == random_.terms.size()) return;  // the axes are the effects
  deviance_.find_axes(best_.point, axes_);
  axes_.to_lambda(trial_.point);
  shrink(trial_.point.col(effect));
}

void VarianceSearch::round_to_zero(bool is_identified, PrincipalAxes& to) {
  constexpr double kSmallShare = 0.01;  // of the least deviation that tells
  constexpr double kNegligibleRise = 1e-10, kNegligibleRoundings = 4;
  deviance_.find_axes(best_.point, to);
  for (Index effect = random_.effects() - 1; effect >= 0; --effect) {
    if (is_identified && to.deviations[effect] > kSmallShare * random_.factor(effect).least_deviation) continue;
    const double before = std::exchange(to.deviations[effect], 0);
    to.to_lambda(trial_.point);
    const double rise = deviance_.at(trial_.point) - best_.value;
    if (!(rise <= std::max(kNegligibleRise, kNegligibleRoundings * deviance_.rounding())))
      to.deviations[effect] = before;
  }
}

}  // namespace manyfit
