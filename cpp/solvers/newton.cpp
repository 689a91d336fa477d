#include "solvers/newton.hpp"

#include <cmath>

namespace manyfit {

// Each step is tuned until its second difference is the square root of the rounding error, which balances that error
// against the one of truncation whatever the parameter's scale.
double Newton::differentiate(std::vector<double>& x) {
  const Index size = std::ssize(x);
  const double value = objective_.at(x), wanted = std::sqrt(rounding_ = objective_.rounding());
  steps.resize(size);
  slope_.resize(size);
  second_.resize(size);
  curvature_.resize(size);
  directions_.resize(size, size);
  const auto moved = [&](Index i, Index j, double sign) {
    const double old_i = x[i], old_j = x[j];
    x[i] = old_i + sign * steps[i];
    x[j] = old_j + sign * steps[j];
    const double result = objective_.at(x);
    x[i] = old_i;
    x[j] = old_j;
    return result - value;
  };
  for (Index i = 0; i < size; ++i) {
    const double longest = objective_.parameter_scale(x, i) / 200;
    steps[i] = steps[i] > 0 ? std::min(steps[i], longest) : longest / 16;
    for (int attempt = 0;; ++attempt) {
      const double up = moved(i, i, 1), down = moved(i, i, -1);
      slope_[i] = (up - down) / 2;
      directions_[i][i] = second_[i] = up + down;
      const double better =
          std::min(longest, steps[i] * std::clamp(std::sqrt(wanted / std::abs(second_[i])), 1e-3, 1e3));
      if (attempt == 4 || !(better < steps[i] / 4 || better > steps[i] * 4)) break;
      steps[i] = better;
    }
    for (Index j = 0; j < i; ++j) {
      directions_[i][j] = directions_[j][i] = (moved(i, j, 1) + moved(i, j, -1) - second_[i] - second_[j]) / 2;
    }
    job_.checkpoint();
  }
  symmetric_eigen(directions_, curvature_.data());
  return value;
}

double Newton::inverse_form(const double* gradient) const {
  double sum = 0;
  for (Index d = 0; d < directions_.count; ++d) {
    if (curvature_[d] > noise_floor())
      sum += std::pow(dot(directions_[d], gradient, directions_.count), 2) / curvature_[d];
  }
  return sum;
}

bool Newton::minimise(std::vector<double>& x, double& value) {
  // Converged when the predicted decrease is under this, or under the objective's rounding error.
  constexpr double kTolerance = 1e-10;
  // Once no step makes progress, it is enough to be under this, or under this many rounding errors.
  constexpr double kStalledTolerance = 1e-7, kStalledRoundings = 100;
  // The line search gives up at this share of Newton's step.
  constexpr double kShortestStep = 1e-6;
  constexpr int kMostIterations = 300, kMostStalls = 3;

  const Index size = std::ssize(x);
  std::vector<double> move(size), trial(size);
  steps.clear();
  for (int iteration = 0, stalls = 0; iteration < kMostIterations; ++iteration) {
    value = differentiate(x);
    // Newton's step with the absolute values of the eigenvalues. Along negative curvature the step has a least
    // length, so that it escapes a saddle point.
    std::fill(move.begin(), move.end(), 0.0);
    double predicted_decrease = 0;
    bool convex = true;
    for (Index d = 0; d < size; ++d) {
      const double slope = dot(directions_[d], slope_.data(), size);
      double length = std::abs(slope) / std::max(std::abs(curvature_[d]), noise_floor()), relative_step = 0;
      for (Index i = 0; i < size; ++i)
        relative_step =
            std::max(relative_step, std::abs(directions_[d][i]) * steps[i] / objective_.parameter_scale(x, i));
      if (curvature_[d] < -noise_floor()) {
        convex = false;
        length = std::max(length, 0.05 / relative_step);
      }
      length = std::min(length, 1 / relative_step);
      predicted_decrease += length * std::abs(slope) / 2;
      add_multiple(move.data(), slope > 0 ? -length : length, directions_[d], size);
    }
    if (!(predicted_decrease < kInfinity)) return false;
    const auto along = [&](double length) {
      for (Index i = 0; i < size; ++i) trial[i] = x[i] + length * move[i] * steps[i];
      return objective_.at(trial);
    };
    double length = 1, best = along(1);
    if (convex && predicted_decrease < std::max(kTolerance, rounding_)) {
      if (best <= value + noise_floor()) {
        x = trial;
        value = best;
      }
      return true;
    }
    while (!(best < value) && length > kShortestStep) best = along(length /= 3);
    if (!(best < value)) return predicted_decrease < std::max(kStalledTolerance, kStalledRoundings * rounding_);
    if (length == 1 && (!convex || value - best > 1.1 * predicted_decrease)) {
      for (double further; length < 64 && (further = along(2 * length)) < best; length *= 2) best = further;
    }
    for (Index i = 0; i < size; ++i) x[i] += length * move[i] * steps[i];
    stalls = value - best < std::max(kTolerance, rounding_) ? stalls + 1 : 0;
    value = best;
    if (stalls == kMostStalls) return predicted_decrease < std::max(kStalledTolerance, kStalledRoundings * rounding_);
  }
  return false;
}

}  // namespace manyfit
