// Coordinate descent finds which coefficients are nonzero. It is slow where columns are correlated, so once it has cost
// as much as a factorisation would, the problem on those signs is solved exactly (Osborne, Presnell and Turlach 2000).
#include "solvers/lasso.hpp"

#include <cmath>
#include <numeric>

#include "solvers/active_set.hpp"

namespace manyfit {
namespace {

double soft_threshold(double value, double by) { return std::abs(value) > by ? value - std::copysign(by, value) : 0; }

class Lasso {
 public:
  Lasso(const Centred<double>& fit, double l1_ratio, Job& job)
      : b(fit.predictors()),
        fit_(fit),
        m_(fit.rows()),
        p_(fit.predictors()),
        l1_ratio_(l1_ratio),
        job_(job),
        l1_(p_),
        l2_(p_),
        norm_(p_),
        correlation_(p_),
        r_(fit.response(), fit.response() + m_),
        all_(p_),
        in_factor_(p_) {
    std::iota(all_.begin(), all_.end(), 0);
    for (const Index j : all_) {
      norm_[j] = std::sqrt(dot(fit.a[j], fit.a[j], m_));
      correlation_[j] = dot(fit.a[j], r_.data(), m_);
    }
    magnitude_ = response_norm_ = std::sqrt(dot(r_.data(), r_.data(), m_));
  }

  bool solve(double alpha) {
    for (const Index j : all_) {
      const NetPenalty<double> penalty(fit_, j, alpha, l1_ratio_);
      l1_[j] = penalty.l1;
      l2_[j] = penalty.l2;
    }
    const bool ridged = l1_ratio_ < 1 && alpha > 0;
    if (ridged || ridged_ || capacity_ < 0) {
      capacity_ = std::min(p_, ridged ? 2 * m_ : m_);
      factor_.reset(m_, capacity_, ridged);
      std::fill(in_factor_.begin(), in_factor_.end(), false);
    }
    ridged_ = ridged;
    rounding_ = (8 + std::sqrt(static_cast<double>(m_))) * kEpsilon;
    for (int round = 0; round < kMostWorkingSets; ++round) {
      choose_working_set();
      if (!minimise()) return false;
      if (std::ssize(working_) == p_ || gap_is_closed(all_)) return true;
    }
    return false;
  }

  // The least penalty at which all slopes are 0; before solve().
  double alpha_max() const {
    double largest = 0;
    for (const Index j : all_) largest = std::max(largest, std::abs(correlation_[j]) / fit_.factor[j]);
    return largest / fit_.weight * fit_.unit.back() / l1_ratio_;
  }

  std::vector<double> b;

 private:
  // Limits that end a search which does not converge.
  static constexpr int kMostWorkingSets = 100, kMostDualSteps = 100;
  static constexpr Index kMostStepsPerRow = 10, kSpareSteps = 100, kMostStalls = 8;
  // Each step that changes no sign and leaves the gap open multiplies the estimate of rounding by this.
  static constexpr double kRoundingGrowth = 3;
  // The fewest zero coefficients in a working set.
  static constexpr Index kLeastNewColumns = 100;
  // A coordinate has moved if its correlation changed by more than this share of its rounding error.
  static constexpr double kLeastMove = 0.25;
  // Duplicate columns save exactly no penalty; a loss under this share of l1 is the rounding of that.
  static constexpr double kSavingTolerance = 1e-12;
  // The dual's line search finds the step to 2^-40, about 1e-12.
  static constexpr int kBisections = 40;
  // The dual point counts as the residual if they differ by at most this share of magnitude_.
  static constexpr double kDualTolerance = 1e-11;
  static constexpr Index kSweepsPerCheckpoint = 16;

  // Of column j's correlation with the residual.
  double rounding_error(Index j) const { return rounding_ * norm_[j] * magnitude_; }

  // The nonzero coefficients, and as many again of those that are nearest to entering.
  void choose_working_set() {
    working_ = all_;
    const auto zeros = std::stable_partition(working_.begin(), working_.end(), [&](Index j) { return b[j] != 0; });
    const Index more = std::max<Index>(kLeastNewColumns, zeros - working_.begin());
    if (l1_ratio_ > 0 && working_.end() - zeros > 2 * more) {
      std::nth_element(zeros, zeros + more, working_.end(), [&](Index i, Index j) {
        return std::abs(correlation_[i]) / fit_.factor[i] > std::abs(correlation_[j]) / fit_.factor[j];
      });
      working_.erase(zeros + more, working_.end());
    }
    std::sort(working_.begin(), working_.end());
  }

  bool minimise() {
    std::vector<signed char> signs, before;
    for (Index step = 0, stalls = 0; step < kSpareSteps + kMostStepsPerRow * m_ && stalls < kMostStalls; ++step) {
      job_.checkpoint();
      const bool descended = (step > 0 || count_support().second > 0 || factor_.size() == 0) && descend();
      if (!descended || step > 1) {
        if (ridged_ && count_support().first > capacity_) {
          solve_dual();
        } else {
          solve_on_signs();
        }
      }
      if (gap_is_closed(working_)) return true;
      signs.clear();
      for (const Index j : working_) signs.push_back(static_cast<signed char>((b[j] > 0) - (b[j] < 0)));
      if (signs == before) {  // only rounding can have stopped it
        ++stalls;
        rounding_ *= kRoundingGrowth;
      }
      before.swap(signs);
    }
    return false;
  }

  // How many coefficients are nonzero, and how many of those the factorisation lacks.
  std::pair<Index, Index> count_support() const {
    Index support = 0, lacking = 0;
    for (const Index j : working_) {
      support += b[j] != 0;
      lacking += b[j] != 0 && !in_factor_[j];
    }
    return {support, lacking};
  }

  // Coordinate descent. Returns whether it converged before it had cost as much as updating the factorisation would.
  bool descend() {
    for (Index sweeps = 1;; ++sweeps) {
      bool moved = false;
      for (const Index j : working_) {
        const double square = norm_[j] * norm_[j], correlation = dot(fit_.a[j], r_.data(), m_) + square * b[j];
        if (b[j] == 0 && !(std::abs(correlation) > l1_[j] + rounding_error(j))) continue;
        const double value = soft_threshold(correlation, l1_[j]) / (square + l2_[j]);
        moved |= std::abs(value - b[j]) * (square + l2_[j]) > kLeastMove * rounding_error(j);
        add_multiple(r_.data(), b[j] - value, fit_.a[j], m_);
        b[j] = value;
      }
      if (!moved) {
        refresh_residual();
        return true;
      }
      const auto [support, lacking] = count_support();
      if (sweeps * std::ssize(working_) >= lacking * std::min(support, m_)) return false;
      if (sweeps % kSweepsPerCheckpoint == 0) job_.checkpoint();
    }
  }

  void refresh_residual() {
    std::copy_n(fit_.response(), m_, r_.data());
    magnitude_ = response_norm_;
    for (const Index j : working_) {
      if (b[j] == 0) continue;
      add_multiple(r_.data(), -b[j], fit_.a[j], m_);
      magnitude_ += std::abs(b[j]) * norm_[j];
    }
  }

  void remove_zeros() {
    for (Index i = factor_.size() - 1; i >= 0; --i) {
      if (const Index j = factor_.members[i]; b[j] == 0) {
        in_factor_[j] = false;
        factor_.remove(i);
      }
    }
  }

  // Moves the members by `limit` times `direction`, or until one reaches 0. Returns how far they went.
  double advance(const double* direction, double limit) {
    Index first = -1;
    for (Index i = 0; i < factor_.size(); ++i) {
      const Index j = factor_.members[i];
      if (l1_[j] > 0 && b[j] * direction[i] < 0 && -b[j] / direction[i] < limit) {
        limit = -b[j] / direction[i];
        first = j;
      }
    }
    if (limit == kInfinity) return limit;
    for (Index i = 0; i < factor_.size(); ++i) b[factor_.members[i]] += limit * direction[i];
    if (first >= 0) b[first] = 0;
    remove_zeros();
    return limit;
  }

  // Adds column j to the factorisation. If it depends on the members, some direction leaves the fitted values
  // unchanged; the coefficients follow it, lowering the penalty, until one of them is 0.
  void add_to_factor(Index j) {
    while (b[j] != 0) {
      in_factor_[j] = factor_.add(j, fit_.a[j], std::sqrt(l2_[j]));
      if (in_factor_[j]) return;
      std::vector<double>& direction = factor_.dependence;
      const double sign = std::copysign(1.0, b[j]);
      double saving = l1_[j];  // of shrinking b[j]
      for (Index i = 0; i < factor_.size(); ++i) {
        const Index member = factor_.members[i];
        direction[i] *= sign;
        saving -= std::copysign(l1_[member], b[member]) * direction[i];
      }
      if (saving < -kSavingTolerance * l1_[j]) {
        for (double& entry : direction) entry = -entry;
        const double moved = advance(direction.data(), kInfinity);
        b[j] = moved < kInfinity ? b[j] + sign * moved : 0;
      } else {
        b[j] -= sign * advance(direction.data(), std::abs(b[j]));
      }
    }
  }

  void solve_on_signs() {
    remove_zeros();
    for (const Index j : working_) {
      if (b[j] != 0 && !in_factor_[j]) {
        job_.checkpoint();
        add_to_factor(j);
      }
    }
    std::vector<double> subgradient, effects, step;
    do {
      subgradient.clear();
      for (const Index j : factor_.members) subgradient.push_back(std::copysign(l1_[j], b[j]));
      factor_.solve_transposed(subgradient.data());
      effects.resize(subgradient.size());
      factor_.project(fit_.response(), effects.data());
      add_multiple(effects.data(), -1, subgradient.data(), factor_.size());
      step = effects;
      factor_.solve(step.data());
      for (Index i = 0; i < factor_.size(); ++i) step[i] -= b[factor_.members[i]];
      advance(step.data(), 1);
    } while (factor_.size() < std::ssize(step));
    // From Q, the residual carries none of the rounding of large coefficients.
    std::copy_n(fit_.response(), m_, r_.data());
    factor_.subtract(effects.data(), r_.data());
    magnitude_ = response_norm_ + std::sqrt(dot(subgradient.data(), subgradient.data(), factor_.size()));
  }

  // With many more nonzero coefficients than rows: Newton's method on the dual, which has one unknown a row and is
  // piecewise quadratic (Li, Sun and Toh 2018).
  void solve_dual() {
    Columns<double> scaled, hessian;
    std::vector<double> step(m_), change(p_);
    for (int iteration = 0, full_steps = 0;; ++iteration) {
      Index count = 0;
      for (const Index j : working_) {
        correlation_[j] = dot(fit_.a[j], r_.data(), m_);
        b[j] = l2_[j] > 0 ? soft_threshold(correlation_[j], l1_[j]) / l2_[j] : 0;
        count += b[j] != 0;
      }
      if (full_steps == 2) break;
      if (iteration == kMostDualSteps) return refresh_residual();
      scaled.clear(count, m_);
      for (Index i = 0; i < m_; ++i) step[i] = fit_.response()[i] - r_[i];
      const std::vector<double> fitted = step;
      for (const Index j : working_) {
        if (b[j] == 0) continue;
        add_multiple(step.data(), -b[j], fit_.a[j], m_);
        add_multiple(scaled[--count], 1 / std::sqrt(l2_[j]), fit_.a[j], m_);
      }
      identity_plus_outer(scaled, hessian, job_);
      if (!cholesky(hessian, job_)) return refresh_residual();
      solve_lower(hessian, m_, step.data());
      solve_upper(hessian, m_, step.data());
      bool crosses = false;
      for (const Index j : working_) {
        change[j] = dot(fit_.a[j], step.data(), m_);
        const double after = soft_threshold(correlation_[j] + change[j], l1_[j]);
        crosses |= l1_[j] > 0 && ((after > 0) != (b[j] > 0) || (after < 0) != (b[j] < 0));
      }
      const double start = -dot(fitted.data(), step.data(), m_), curvature = dot(step.data(), step.data(), m_);
      double low = 0, high = 1;
      for (int halving = 0; crosses && halving < kBisections; ++halving) {
        const double middle = (low + high) / 2;
        double slope = start + middle * curvature;
        for (const Index j : working_) {
          if (l2_[j] > 0) slope += change[j] * soft_threshold(correlation_[j] + middle * change[j], l1_[j]) / l2_[j];
        }
        if (slope < 0) {
          low = middle;
        } else {
          high = middle;
        }
      }
      add_multiple(r_.data(), high, step.data(), m_);
      full_steps = crosses ? 0 : full_steps + 1;
    }
    // The duality gap takes r_ for the residual of b, so the dual point is kept only if it is that to within rounding.
    std::vector<double> dual = r_;
    refresh_residual();
    step = dual;
    add_multiple(step.data(), -1, r_.data(), m_);
    if (std::sqrt(dot(step.data(), step.data(), m_)) <= kDualTolerance * magnitude_) {
      r_.swap(dual);
      magnitude_ = response_norm_;
    }
  }

  bool gap_is_closed(const std::vector<Index>& columns) {
    DualityGap<double> gap;
    for (const Index j : columns) {
      correlation_[j] = dot(fit_.a[j], r_.data(), m_);
      gap.add(b[j], correlation_[j], l1_[j], l2_[j], rounding_error(j));
    }
    return gap.is_closed(dot(r_.data(), r_.data(), m_));
  }

  const Centred<double>& fit_;
  Index m_, p_, capacity_ = -1;
  double l1_ratio_;
  Job& job_;
  std::vector<double> l1_, l2_, norm_, correlation_, r_;
  std::vector<Index> all_, working_;
  std::vector<char> in_factor_;  // whether the factorisation has the column
  ActiveSet factor_;
  bool ridged_ = false;
  double response_norm_, rounding_ = 0;
  double magnitude_;  // the summed norms of y and of the terms taken from it; the residual has eps times this error
};

}  // namespace

bool lasso_path(const Centred<double>& fit, std::span<const double> alphas, double l1_ratio, Columns<double>& coef,
                Job& job) {
  Lasso lasso(fit, l1_ratio, job);
  coef.resize(std::ssize(alphas), fit.predictors());
  bool converged = true;
  // Continuation: with over kColumnsPerRow, a drop in the penalty by a factor over kLargestDrop would bring in far too
  // many columns, so the penalty is lowered in steps.
  constexpr double kColumnsPerRow = 0.5, kLargestDrop = 8, kDropPerStep = 4;
  constexpr int kMostSteps = 20;
  double reached =
      l1_ratio > 0 && static_cast<double>(fit.predictors()) > kColumnsPerRow * fit.nobs ? lasso.alpha_max() : 0;
  for (Index a = 0; a < coef.count; ++a) {
    for (int steps = 0;
         steps < kMostSteps && alphas[a] > 0 && reached > kLargestDrop * alphas[a] && reached < kInfinity; ++steps) {
      reached /= kDropPerStep;
      lasso.solve(reached);
    }
    reached = std::min(reached, alphas[a]);
    converged &= lasso.solve(alphas[a]);
    std::copy(lasso.b.begin(), lasso.b.end(), coef[a]);
  }
  return converged;
}

}  // namespace manyfit
