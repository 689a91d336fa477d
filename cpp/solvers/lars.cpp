// Least angle regression with the lasso's rule (Efron, Hastie, Johnstone and Tibshirani 2004). Each piece of the path
// is solved afresh from the factorisation, so errors do not add up along it.
#include <cmath>

#include "solvers/active_set.hpp"
#include "solvers/lasso.hpp"

namespace manyfit {

bool lasso_knots(const Centred<double>& fit, std::vector<double>& alphas, std::vector<double>& coef, Job& job) {
  // A term or a correlation under this share of |y|, some 500 eps, is zero.
  constexpr double kRoundingShare = 1e-13;
  // Knots whose penalties agree to this relative difference are tied.
  constexpr double kTieTolerance = 1e-11;
  // Only to end a path that rounding makes cycle: a column seldom enters more than a few times.
  constexpr Index kMostStepsPerColumn = 50, kSpareSteps = 1000;

  const Index m = fit.rows(), p = fit.predictors();
  const double response_norm = std::sqrt(dot(fit.response(), fit.response(), m));
  ActiveSet active;
  active.reset(m, std::min(m, p), false);
  std::vector<double> sign(p), norm(p), start, rate, residual(m), residual_rate(m);
  std::vector<char> dependent(p);
  std::vector<Index> place(p);
  for (Index j = 0; j < p; ++j) norm[j] = std::sqrt(dot(fit.a[j], fit.a[j], m));
  double penalty = kInfinity;

  for (Index step = 0; step < kSpareSteps + kMostStepsPerColumn * p; ++step) {
    job.checkpoint();
    // At penalty t the members' slopes are start - t * rate, and the residual is residual - t * residual_rate.
    start.resize(active.size());
    rate.clear();
    for (const Index j : active.members) {
      place[j] = std::ssize(rate);
      rate.push_back(sign[j] * fit.factor[j]);
    }
    active.project(fit.response(), start.data());
    active.solve_transposed(rate.data());
    residual.assign(fit.response(), fit.response() + m);
    residual_rate.assign(m, 0);
    active.subtract(start.data(), residual.data());
    active.subtract(rate.data(), residual_rate.data());
    active.solve(start.data());
    active.solve(rate.data());

    // Among ties the first column goes first, which cannot cycle (Murty 1974).
    Index event = -1;
    double next = 0, new_sign = 0;
    for (Index j = 0; j < p; ++j) {
      double at = 0, entering_sign = 0;
      if (sign[j] != 0) {
        const double end = start[place[j]];
        if (end * sign[j] * norm[j] < -kRoundingShare * response_norm)
          at = end * rate[place[j]] > 0 ? end / rate[place[j]] : penalty;
      } else if (const double correlation = dot(fit.a[j], residual.data(), m);
                 !dependent[j] && std::abs(correlation) > kRoundingShare * norm[j] * response_norm) {
        entering_sign = std::copysign(1.0, correlation);
        const double closing_rate = fit.factor[j] + entering_sign * dot(fit.a[j], residual_rate.data(), m);
        at = closing_rate > 0 ? std::abs(correlation) / closing_rate : penalty;
      }
      if (at > penalty * (1 - kTieTolerance)) at = penalty;
      if (at > next * (1 + kTieTolerance)) {
        next = at;
        event = j;
        new_sign = entering_sign;
      }
    }
    if (new_sign != 0 && !active.add(event, fit.a[event])) {
      dependent[event] = true;
      continue;
    }
    if (next < penalty) {
      alphas.push_back(next * fit.unit[p] / fit.weight);
      coef.resize(coef.size() + p);
      for (Index i = 0; i < std::ssize(start); ++i) {
        const double value = start[i] - next * rate[i];
        const Index j = active.members[i];
        coef[coef.size() - p + j] = value * sign[j] * norm[j] > kRoundingShare * response_norm ? value : 0;
      }
    }
    if (event < 0) return true;
    penalty = next;
    sign[event] = new_sign;
    if (new_sign == 0) {
      coef[coef.size() - p + event] = 0;
      active.remove(place[event]);
      std::fill(dependent.begin(), dependent.end(), false);
    }
  }
  return false;
}

}  // namespace manyfit
