// Satterthwaite's degrees of freedom for the F tests of a batch, wherever its roots come from.
#pragma once

#include "estimators/clustered/satterthwaite.hpp"
#include "inference/sources.hpp"

namespace manyfit {

struct JointTests {
  Index parameters;
  const double* rates;  // (fits, parameters, k, k); or if packed, the lower triangle of each matrix, row by row
  bool is_packed;
  const double* residual_df;  // (fits,)
  const double* matrix;       // (rows, k), or with a stride (fits, rows, k)
  Index matrix_stride;
  std::vector<HypothesisRows> hypotheses;
  const std::int64_t* rank;  // (fits, hypotheses)
};

// Writes (fits, hypotheses).
void denominator_df(const RootSource& source, const JointTests& tests, double* df, Job& job);

}  // namespace manyfit
