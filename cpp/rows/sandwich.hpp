// Covariances that do not assume independent errors of one variance.
#pragma once

#include "rows/fitted_model.hpp"
#include "runtime/job.hpp"

namespace manyfit {

struct Sandwich {
  // As manyfit._inference.robust numbers them.
  enum Kind { kHC0, kHC1, kHC2, kHC3, kCluster, kNeweyWest };

  Kind kind;
  GramRoot root;
  const double* df;            // (fits,)
  const double* classical_se;  // (fits, k): where it is NaN, so is the result

  // For clusters: each row's code in one way, or in two and then in their intersection.
  std::vector<const std::int32_t*> codes;
  Index lags;  // negative for floor(4 (nobs / 100)^(2 / 9))

  // (fits, k, k): the covariance is sigma^2 F meat F'. NaN where a leverage is 1 or there is one cluster.
  double* meat;
  double* se;        // (fits, k)
  double* clusters;  // (fits,): the fewest in either way; for the other kinds, 0 where the meat is undefined, else 1
};

void sandwich(const Rows& rows, const FittedModel& model, const Sandwich& wanted, Job& job);

}  // namespace manyfit
