// Standard errors of exponentially weighted windows. Decay is not precision: with A = X'WDX and B = X'WD^2 X, the
// covariance is sigma^2 inv(A) B inv(A), and sigma^2 = rss / (sum(d) - trace(inv(A) B)).
#pragma once

#include "layouts/rows.hpp"
#include "runtime/job.hpp"
#include "triangle/model.hpp"
#include "triangle/store.hpp"

namespace manyfit {

struct DecayedErrors {
  const double* residual_norm;  // (fits,)
  const std::int32_t* rank;     // (fits,)
  double* meat;                 // (fits, k, k): F' B F
  double* se;                   // (fits, k)
  double* sigma;                // (fits,)
  double* effective_nobs;       // (fits,): sum(d)^2 / sum(d^2)
};

// `store` holds the triangles of A.
void decayed_errors(const Rows& rows, const Model& model, const TriangleStore& store, const DecayedErrors& out,
                    Job& job);

}  // namespace manyfit
