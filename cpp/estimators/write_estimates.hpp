// Writes a solution's coefficients, standard errors and status.
#pragma once

#include "estimators/least_squares.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {

inline constexpr double kIllConditionedAbove = 1e7;

// `scratch` is (2 k,). Returns the lanes' statuses.
template <class Solution, class V>
MANYFIT_INLINE V write_estimates(const Solution& solution, const Estimates& out, const Index* fits, V* scratch) {
  const auto& qr = solution.qr;
  const Index k = qr.model.coefficients();
  const auto flag = [](Mask<V> where, Status status) { return keep(where, splat<V>(status)); };
  const Mask<V> has_rows = qr.nobs > 0.0, solved = has_rows & qr.finite;
  const V nan = splat<V>(kNaN), df = qr.nobs - solution.rank();
  const V residual_norm = select(solved, solution.residual_norm(), nan);
  const V sigma = select(df > 0.0, residual_norm / sqrt(df), nan);
  for (Index j = 0; j < k; ++j) {
    scratch[j] = select(solved, solution.coef(j), nan);
    scratch[k + j] = select(solution.has_errors(j), sigma * solution.unit_error(j), nan);
  }
  const V doubts = flag(solution.rank() < static_cast<double>(k), kRankDeficient) + flag(df <= 0.0, kNoResidualDf) +
                   flag(sqrt(qr.condition_square()) > kIllConditionedAbove, kIllConditioned);
  const V status = select(solved, doubts, select(has_rows, splat<V>(kNonfinite), splat<V>(kTooFewRows)));
  write_rows(scratch, k, out.coef, fits);
  write_rows(scratch + k, k, out.se, fits);
  write_values(residual_norm, out.residual_norm, fits);
  write_values(keep(solved, solution.rank()), out.rank, fits);
  write_values(status, out.status, fits);
  return status;
}

}  // namespace manyfit
