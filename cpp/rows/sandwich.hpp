// Covariances that do not assume independent errors of one variance.
#pragma once

#include <optional>

#include "rows/cluster_numbers.hpp"
#include "rows/fitted_model.hpp"
#include "runtime/job.hpp"

namespace manyfit {

struct Sandwich {
  // Saved fits hold these numbers, so new kinds go last.
  enum Kind { kHC0, kHC1, kHC2, kHC3, kCluster, kNeweyWest };
  static constexpr Index kMostTerms = 3;

  Kind kind;
  const std::int64_t* df;      // (fits,)
  const double* classical_se;  // (fits, k): where it is NaN, so is the result

  // The meat of clusters has a term for each way, less one for their intersection if there are two.
  std::vector<ClusterCodes> terms;
  std::optional<Index> lags;  // by default floor(4 (nobs / 100)^(2 / 9))

  // (fits, k, k): the covariance is sigma^2 F meat F'. NaN where a leverage is 1 or there is one cluster.
  double* meat;
  double* se;  // (fits, k)

  // Each kind writes one of these: 0 for a fit without estimates.
  double* clusters = nullptr;     // (fits, ways): how many a fit has in each way
  double* lags_used = nullptr;    // (fits,)
  bool* unit_leverage = nullptr;  // (fits,): whether HC2 or HC3 met a leverage of 1

  Index ways() const { return std::min<Index>(std::ssize(terms), 2); }
  bool by_leverage() const { return kind == kHC2 || kind == kHC3; }
};

void sandwich(const Rows& rows, const FittedModel& model, const Sandwich& wanted, Job& job);

}  // namespace manyfit
