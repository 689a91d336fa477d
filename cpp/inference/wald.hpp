// Joint tests. Each statistic is the root of Wald's at unit scale, which cannot overflow.
#pragma once

#include "inference/sources.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// That independent combinations have given values.
struct Hypothesis {
  Combinations combinations;
  const double* values;   // (count,)
  const double* coef;     // (fits, k)
  const bool* estimable;  // (fits, count)
};

// Writes (fits,); NaN where a needed combination is not estimable.
void wald_norms(const RootSource& source, const double* meat, const Hypothesis& hypothesis, double* norms, Job& job);

// Writes (fits, count, count): W, such that W'W is the inverse covariance of the combinations at unit scale.
void standardisers(const RootSource& source, const double* meat, const Combinations& combinations, double* out,
                   Job& job);

// Writes (fits,), for the hypothesis that the fitted values are constant, or zero if sums are not about the mean.
void overall_wald_norms(const TriangleStore& store, const Model& model, const double* meat, double* norms, Job& job);

}  // namespace manyfit
