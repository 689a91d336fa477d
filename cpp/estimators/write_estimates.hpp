// Writes a solution's coefficients, standard errors and status.
#pragma once

#include "estimators/least_squares.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {

// The condition number from which a fit is flagged: about half the digits of a double are then at risk.
inline constexpr double kIllConditionedAbove = 1e7;

// How a solution turned out. A fit without estimates has no degrees of freedom.
template <class V>
struct FitSummary {
  Mask<V> solved;
  V df, residual_norm, sigma, status;

  template <class Solution>
  MANYFIT_INLINE explicit FitSummary(const Solution& solution) {
    const auto& qr = solution.qr;
    const auto flag = [](Mask<V> where, Status value) { return keep(where, splat<V>(value)); };
    solved = qr.has_rows() & qr.finite;
    df = keep(solved, qr.nobs - solution.rank());
    residual_norm = select(solved, solution.residual_norm(), splat<V>(kNaN));
    sigma = select(df > 0.0, residual_norm / sqrt(df), splat<V>(kNaN));
    const V warnings = flag(solution.rank() < static_cast<double>(qr.model.coefficients()), kRankDeficient) +
                       flag(df <= 0.0, kNoResidualDf) +
                       flag(sqrt(qr.condition_square()) > kIllConditionedAbove, kIllConditioned);
    status = select(solved, warnings, select(qr.has_rows(), splat<V>(kNonfinite), splat<V>(kTooFewRows)));
  }

  // From the error at sigma = 1. An exact fit has errors of 0, even where that has overflowed.
  MANYFIT_INLINE V standard_error(V unit_error) const {
    return sigma * min(select(sigma == 0.0, splat<V>(1), splat<V>(kInfinity)), unit_error);
  }
};

// `scratch` is (2 k,). Returns the lanes' statuses.
template <class Solution, class V>
MANYFIT_INLINE V write_estimates(const Solution& solution, const Estimates& out, const Index* fits, V* scratch) {
  const Index k = solution.qr.model.coefficients();
  const FitSummary<V> summary(solution);
  for (Index j = 0; j < k; ++j) {
    scratch[j] = select(summary.solved, solution.coef(j), splat<V>(kNaN));
    scratch[k + j] = select(solution.has_errors(j), summary.standard_error(solution.unit_error(j)), splat<V>(kNaN));
  }
  write_rows(scratch, k, out.coef, fits);
  write_rows(scratch + k, k, out.se, fits);
  write_values(summary.residual_norm, out.residual_norm, fits);
  write_values(keep(summary.solved, solution.rank()), out.rank, fits);
  write_values(summary.status, out.status, fits);
  return summary.status;
}

}  // namespace manyfit
