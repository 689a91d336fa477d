#include "solvers/newton.hpp"

#include <cmath>

namespace manyfit {
namespace {

// Converged when the predicted decrease is under this, or under the rounding error. The step is still taken.
constexpr double kTolerance = 1e-9;
// Where no step lowers the value, it is enough to be under this, or under this many rounding errors.
constexpr double kStalledTolerance = 1e-7, kStalledRoundings = 100;
// The approximate curvature serves until the predicted decrease is under this, or for so many iterations.
constexpr double kApproximateDecrease = 0.1;
constexpr int kMostApproximateIterations = 6, kMostIterations = 300;
// Along negative curvature a step is at least this long, so that it leaves a saddle point.
constexpr double kEscapeLength = 0.05;
// The line search shrinks a step by the first factor, and keeps it between the next two multiples.
constexpr double kBacktrack = 3, kShortestStep = 1e-6, kLongestStep = 64;

}  // namespace

// Newton's step with the absolute values of the eigenvalues, and at most 1 along each eigenvector.
Newton::Proposal Newton::propose(const Expansion& expansion) {
  eigen_.compute(expansion.hessian);
  step_.setZero(expansion.gradient.size());
  Proposal proposal;
  for (Index d = 0; d < step_.size(); ++d) {
    const auto direction = eigen_.vectors().col(d);
    const double slope = direction.dot(expansion.gradient), curvature = eigen_.values()[d];
    const bool is_concave = curvature < -kFlatCurvature;
    const double full = std::abs(slope) / std::max(std::abs(curvature), kFlatCurvature);
    const double length = std::clamp(full, is_concave ? kEscapeLength : 0, 1.0);
    proposal.is_newtons = proposal.is_newtons && !is_concave && full <= 1;
    proposal.decrease += length * std::abs(slope) / 2;
    step_ -= std::copysign(length, slope) * direction;
  }
  return proposal;
}

double Newton::try_step(double length) {
  objective_.move(step_, length, trial_);
  return objective_.at(trial_);
}

// Returns whether it has lowered the value by more than rounding.
bool Newton::search_line(const Proposal& proposal, Minimum& minimum) {
  const double before = minimum.value, rounding = objective_.rounding();
  const auto improves = [&](double length) {
    const double value = try_step(length);
    if (!(value < minimum.value)) return false;
    minimum.value = value;
    minimum.point = trial_;
    return true;
  };
  double length = 1;
  while (length > kShortestStep && !improves(length)) length /= kBacktrack;
  if (length == 1 && !proposal.is_newtons) {
    while (length < kLongestStep && improves(2 * length)) length *= 2;
  }
  return before - minimum.value > rounding;
}

void Newton::minimise(Minimum& minimum) {
  minimum.converged = false;
  Curvature curvature = Curvature::kApproximate;
  for (int iteration = 0; iteration < kMostIterations && minimum.value < kInfinity; ++iteration) {
    job_.checkpoint();
    const Proposal proposal = propose(objective_.expand(minimum.point, curvature));
    const double rounding = objective_.rounding();
    if (!std::isfinite(proposal.decrease)) return;
    const bool is_exact = curvature == Curvature::kExact;
    if (proposal.decrease < kApproximateDecrease || iteration + 1 == kMostApproximateIterations)
      curvature = Curvature::kExact;

    if (proposal.is_newtons && proposal.decrease < std::max(kTolerance, rounding)) {
      if (!is_exact) continue;
      if (const double value = try_step(1); value <= minimum.value + rounding) {
        minimum.point = trial_;
        minimum.value = value;
      }
      minimum.converged = true;
      return;
    }
    if (search_line(proposal, minimum)) continue;
    if (is_exact) {
      minimum.converged = proposal.decrease < std::max(kStalledTolerance, kStalledRoundings * rounding);
      return;
    }
    curvature = Curvature::kExact;
  }
}

}  // namespace manyfit
