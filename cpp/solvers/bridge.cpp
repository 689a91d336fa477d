// Coordinate descent, each step to the global minimum along its coordinate, in turn with Newton steps on the nonzero
// coefficients. In a Centred's units the objective is |r|^2 / 2 + the sum of exp(log_size[j]) |b[j]|^q.
#include <cmath>
#include <utility>

#include "linalg/dense.hpp"
#include "solvers/lasso.hpp"

namespace manyfit {
namespace {

class Bridge {
 public:
  Bridge(const Centred<double>& fit, double power, Job& job)
      : b(fit.predictors()),
        fit_(fit),
        m_(fit.rows()),
        p_(fit.predictors()),
        q_(power),
        job_(job),
        log_size_(p_),
        square_(p_) {
    for (Index j = 0; j < p_; ++j) square_[j] = dot(fit.a[j], fit.a[j], m_);
    response_norm_ = std::sqrt(dot(fit.response(), fit.response(), m_));
  }

  bool solve(double alpha) {
    for (Index j = 0; j < p_; ++j) {
      log_size_[j] = std::log(alpha / 2) + (q_ - 2) * std::log(fit_.unit[p_]) + q_ * std::log(fit_.factor[j]);
    }
    for (int iteration = 0; iteration < kMostIterations; ++iteration) {
      job_.checkpoint();
      const double before = objective(b);
      const double swept = sweep();
      const double stepped = newton_step();
      double size = 0;
      for (Index j = 0; j < p_; ++j) size = std::max(size, std::abs(b[j]) * std::sqrt(square_[j]));
      // On ill-conditioned columns the steps end in rounding, which the objective no longer follows.
      const bool stalled = iteration > kIterationsBeforeStall && objective(b) >= before;
      if (std::max(swept, stepped) <= (stalled ? kStalledTolerance : kTolerance) * size + kRounding * response_norm_)
        return true;
    }
    return false;
  }

  // Also sets r_ to the residual there.
  double objective(const std::vector<double>& at) {
    r_.assign(fit_.response(), fit_.response() + m_);
    double sum = 0;
    for (Index j = 0; j < p_; ++j) {
      if (at[j] == 0) continue;
      add_multiple(r_.data(), -at[j], fit_.a[j], m_);
      sum += penalty(j, at[j]);
    }
    return sum + dot(r_.data(), r_.data(), m_) / 2;
  }

  // The trace of the derivative of the fitted values by y where the problem is convex, else the nonzero slopes.
  double degrees_of_freedom() {
    if (q_ < 1 || !factor_hessian()) return static_cast<double>(p_ - std::count(b.begin(), b.end(), 0.0));
    const Index size = hessian_.count;
    std::vector<double> column(size);
    double df = static_cast<double>(size);
    for (Index i = 0; i < size; ++i) {
      std::fill(column.begin(), column.end(), 0.0);
      column[0] = 1;
      solve_lower(hessian_.corner(i, i), size - i, column.data());
      df -= (is_wide() ? 1 : curvature_[i]) * dot(column.data(), column.data(), size - i);
    }
    return df;
  }

  std::vector<double> b;

 private:
  // Converged when no step moves the fitted values by more than this share of the largest term. The second holds once
  // the objective has stopped falling.
  static constexpr double kTolerance = 1e-10, kStalledTolerance = 1e-7;
  static constexpr int kMostIterations = 1000, kIterationsBeforeStall = 20, kMostCoordinateSteps = 100;
  // A relative step of a few eps is rounding, and so is such a rise in the objective.
  static constexpr double kRounding = 1e-15, kObjectiveRounding = 8 * kEpsilon;
  // Relative to |y|. Newton's step leaves out smaller coefficients, whose curvature could overflow.
  static constexpr double kNegligibleCoefficient = 1e-100;
  // Relative to the column's square: some 500 eps, which keeps the Hessian of dependent columns positive definite.
  static constexpr double kLeastCurvature = 1e-13;
  // The line search gives up at this share of Newton's step.
  static constexpr double kShortestStep = 1e-12;
  // Under this power, a step stops at 0 rather than change a coefficient's sign.
  static constexpr double kSmoothFrom = 1.5;

  double penalty(Index j, double value) const { return std::exp(log_size_[j] + q_ * std::log(std::abs(value))); }
  bool is_wide() const { return std::ssize(support_) > m_; }

  // The t >= 0 that minimises square * (t - target)^2 / 2 + the penalty. The log of the condition
  // t + ratio * t^(q - 1) = target is convex in log(t), so Newton's method comes down to its largest root.
  double along_coordinate(Index j, double target) const {
    const double log_ratio = log_size_[j] + std::log(q_ / square_[j]), goal = std::log(target);
    double u = goal;
    if (q_ > 1) {
      u = std::min(u, (goal - log_ratio) / (q_ - 1));
    } else {
      const double least = std::exp((log_ratio + std::log(2 * (1 - q_) / q_)) / (2 - q_));
      if (target <= least * (2 - q_) / (2 * (1 - q_))) return 0;
    }
    for (int iteration = 0; iteration < kMostCoordinateSteps; ++iteration) {
      const double linear_part = std::exp(u - goal), penalty_part = std::exp(log_ratio + (q_ - 1) * u - goal);
      const double step =
          std::log(linear_part + penalty_part) * (linear_part + penalty_part) / (linear_part + (q_ - 1) * penalty_part);
      if (!(step > kRounding)) break;
      u -= step;
    }
    return std::exp(u);
  }

  // Returns the largest move, in the fitted values.
  double sweep() {
    double largest = 0;
    for (Index j = 0; j < p_; ++j) {
      if (square_[j] == 0) continue;
      const double target = b[j] + dot(fit_.a[j], r_.data(), m_) / square_[j];
      const double value = target == 0 ? 0 : std::copysign(along_coordinate(j, std::abs(target)), target);
      if (value == b[j]) continue;
      largest = std::max(largest, std::abs(value - b[j]) * std::sqrt(square_[j]));
      add_multiple(r_.data(), b[j] - value, fit_.a[j], m_);
      b[j] = value;
    }
    return largest;
  }

  // A'A + D on the nonzero coefficients, or if they outnumber the rows, I + A inv(D) A'. Where the penalty's true
  // curvature D may not give a positive definite matrix, that of a quadratic majoriser takes its place.
  bool factor_hessian() {
    support_.clear();
    for (Index j = 0; j < p_; ++j) {
      if (std::abs(b[j]) > kNegligibleCoefficient * response_norm_) support_.push_back(j);
    }
    const Index size = std::ssize(support_);
    curvature_.resize(size);
    for (int attempt = 0; attempt < 2; ++attempt) {
      const bool safe = attempt > 0 || is_wide();
      for (Index i = 0; i < size; ++i) {
        const Index j = support_[i];
        curvature_[i] = q_ * (safe && q_ < 1 ? 1 : q_ - 1) * penalty(j, b[j]) / b[j] / b[j];
        if (safe) curvature_[i] = std::max(curvature_[i], kLeastCurvature * square_[j]);
      }
      if (is_wide()) {
        scaled_.clear(size, m_);
        for (Index i = 0; i < size; ++i)
          add_multiple(scaled_[i], 1 / std::sqrt(curvature_[i]), fit_.a[support_[i]], m_);
        identity_plus_outer(scaled_, hessian_, job_);
      } else {
        hessian_.resize(size, size);
        for (Index i = 0; i < size; ++i) {
          for (Index c = 0; c <= i; ++c) hessian_[i][c] = dot(fit_.a[support_[i]], fit_.a[support_[c]], m_);
          hessian_[i][i] += curvature_[i];
        }
      }
      if (cholesky(hessian_, job_)) return true;
    }
    return false;
  }

  // Returns the length of the full step, as sweep() measures it.
  double newton_step() {
    const double before = objective(b);
    if (!factor_hessian()) return kInfinity;
    const Index size = std::ssize(support_);
    std::vector<double> step(size), through(m_);
    for (Index i = 0; i < size; ++i) {
      const Index j = support_[i];
      step[i] = dot(fit_.a[j], r_.data(), m_) - q_ * penalty(j, b[j]) / b[j];
      if (is_wide()) add_multiple(through.data(), step[i] / curvature_[i], fit_.a[j], m_);
    }
    double* solved = is_wide() ? through.data() : step.data();
    solve_lower(hessian_, hessian_.count, solved);
    solve_upper(hessian_, hessian_.count, solved);
    double largest = 0;
    for (Index i = 0; i < size; ++i) {
      if (is_wide()) step[i] = (step[i] - dot(fit_.a[support_[i]], solved, m_)) / curvature_[i];
      largest = std::max(largest, std::abs(step[i]) * std::sqrt(square_[support_[i]]));
    }
    std::vector<double> trial = b;
    for (double length = 1; length > kShortestStep; length /= 2) {
      for (Index i = 0; i < size; ++i) {
        const Index j = support_[i];
        trial[j] = b[j] + length * step[i];
        if (q_ < kSmoothFrom && trial[j] * b[j] < 0) trial[j] = 0;  // the penalty has a corner there, or nearly
      }
      if (objective(trial) > before * (1 + kObjectiveRounding)) continue;
      b.swap(trial);
      break;
    }
    return largest;
  }

  const Centred<double>& fit_;
  Index m_, p_;
  double q_, response_norm_;
  Job& job_;
  std::vector<double> log_size_, square_, r_, curvature_;
  std::vector<Index> support_;
  Columns<double> hessian_, scaled_;
};

}  // namespace

bool bridge_path(const Centred<double>& fit, std::span<const double> alphas, double power, Columns<double>& coef,
                 double* df, Job& job) {
  const Index p = fit.predictors();
  Bridge bridge(fit, power, job);
  coef.resize(std::ssize(alphas), p);
  Columns<double> unpenalised;
  const double zero[] = {0};
  bool converged = power > 1 && alphas.back() > 0 ? true : lasso_path(fit, zero, 1, unpenalised, job);
  for (Index a = 0; a < coef.count; ++a) {
    if (power < 1 || alphas[a] == 0) bridge.b.assign(unpenalised[0], unpenalised[0] + p);
    bool done = alphas[a] == 0 || bridge.solve(alphas[a]);
    if (power < 1 && alphas[a] > 0) {
      // The better of two local minima: from least squares, and from zero.
      const std::vector<double> first = std::exchange(bridge.b, std::vector<double>(p));
      const bool second_done = bridge.solve(alphas[a]);
      if (done && (!second_done || bridge.objective(first) <= bridge.objective(bridge.b))) bridge.b = first;
      done |= second_done;
    }
    converged &= done;
    std::copy(bridge.b.begin(), bridge.b.end(), coef[a]);
    if (df)
      df[a] = alphas[a] > 0 ? bridge.degrees_of_freedom() : static_cast<double>(p - std::ranges::count(bridge.b, 0.0));
  }
  return converged;
}

}  // namespace manyfit
