// Writes a solution's coefficients, standard errors and status.
#pragma once

#include "estimators/least_squares.hpp"
#include "inference/member_writer.hpp"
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
                       flag(qr.condition_square() > kIllConditionedAbove * kIllConditionedAbove, kIllConditioned);
    status = select(solved, warnings, select(qr.has_rows(), splat<V>(kNonfinite), splat<V>(kTooFewRows)));
  }

  // From the error at sigma = 1. An exact fit has errors of 0, even where that has overflowed.
  MANYFIT_INLINE V standard_error(V unit_error) const {
    return sigma * min(select(sigma == 0.0, splat<V>(1), splat<V>(kInfinity)), unit_error);
  }
};

template <class V>
class EstimateWriter {
 public:
  EstimateWriter(const Estimates& out, Index k) : out_(out), k_(k), coef_and_se_(2 * k) {
    if (out.members.need_any()) members_ = std::make_unique<MemberWriter<V>>(out.members, k);
  }

  // Of a solution as its triangle gives it, before any refinement.
  template <class Solution>
  MANYFIT_INLINE void measure(const Solution& solution) {
    if (members_ && out_.members.need_variation()) variation_ = Variation<V>(solution);
  }

  // Returns the lanes' statuses.
  template <class Solution>
  MANYFIT_INLINE V write(const Solution& solution, const Index* fits) {
    const FitSummary<V> summary(solution);
    V *coef = coef_and_se_, *se = coef + k_;
    for (Index j = 0; j < k_; ++j) coef[j] = select(summary.solved, solution.coef(j), splat<V>(kNaN));
    if (out_.coef) write_rows(coef, k_, out_.coef, fits);
    if (out_.se || out_.members.need_tests()) {
      for (Index j = 0; j < k_; ++j) {
        se[j] = select(solution.has_errors(j), summary.standard_error(solution.unit_error(j)), splat<V>(kNaN));
      }
      if (out_.se) write_rows(se, k_, out_.se, fits);
    }
    if (out_.residual_norm) write_values(summary.residual_norm, out_.residual_norm, fits);
    if (out_.rank) write_values(keep(summary.solved, solution.rank()), out_.rank, fits);
    if (out_.nobs) write_values(solution.qr.nobs, out_.nobs, fits);
    write_values(summary.status, out_.status, fits);
    if (members_) {
      if (out_.members.need_tests()) members_->write_tests(coef, se, summary.df, fits);
      members_->write_goodness(variation_, summary.residual_norm, summary.sigma, summary.df, fits);
    }
    return summary.status;
  }

 private:
  const Estimates& out_;
  Index k_;
  Buffer<V> coef_and_se_;
  Variation<V> variation_;
  std::unique_ptr<MemberWriter<V>> members_;
};

}  // namespace manyfit
