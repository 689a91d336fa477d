// Covariances that do not assume independent errors of one variance.
#pragma once

#include <optional>

#include "rows/fitted_model.hpp"
#include "runtime/job.hpp"

namespace manyfit {

struct Sandwich {
  // Saved fits hold these numbers, so new kinds go last.
  enum Kind { kHC0, kHC1, kHC2, kHC3, kCluster, kNeweyWest };

  Kind kind;
  GramRoot root;
  const double* df;            // (fits,)
  const double* classical_se;  // (fits, k): where it is NaN, so is the result

  // For clusters: each row's code in one way, or in two and then in their intersection.
  std::vector<const std::int32_t*> codes;
  std::optional<Index> lags;  // by default floor(4 (nobs / 100)^(2 / 9))

  // (fits, k, k): the covariance is sigma^2 F meat F'. NaN where a leverage is 1 or there is one cluster.
  double* meat;
  double* se;  // (fits, k)

  // Each kind writes one of these.
  double* clusters = nullptr;     // (fits, ways): how many a fit has in each way
  double* lags_used = nullptr;    // (fits,)
  bool* unit_leverage = nullptr;  // (fits,): whether HC2 or HC3 met a leverage of 1

  Index ways() const { return std::min<Index>(std::ssize(codes), 2); }
};

void sandwich(const Rows& rows, const FittedModel& model, const Sandwich& wanted, Job& job);

}  // namespace manyfit
