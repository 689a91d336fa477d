// Estimates and variances of linear combinations of the coefficients, one at a time.
#pragma once

#include "inference/sources.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// Clears the entries of `estimable` (fits, count) whose combination is not orthogonal to the null space.
void clear_inestimable(const RootSource& source, const Combinations& combinations, bool* estimable, Job& job);

// Both results are (fits, count), and NaN where not `estimable`.
struct CombinedEstimates {
  const bool* estimable;
  const double* coef;  // (fits, k); null if there are no `values`
  double* values;
  double* se;  // also NaN where the variance is negative by more than rounding, as two-way clusters can make it
};

void estimate_combinations(const RootSource& source, const Errors& errors, const Combinations& combinations,
                           const CombinedEstimates& out, Job& job);

// Writes (fits, k, k), with NaN where `se` (fits, k) is.
void covariances(const RootSource& source, const Errors& errors, const double* se, double* out, Job& job);

}  // namespace manyfit
