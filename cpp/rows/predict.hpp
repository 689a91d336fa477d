// Predictions at new rows.
#pragma once

#include "rows/fitted_model.hpp"
#include "runtime/job.hpp"

namespace manyfit {

struct Prediction {
  // If not null, as in Details: rows outside the span of the fitted ones are predicted as NaN.
  const double *null, *null_tolerance;
  const double* tolerance;  // (size - 1,), of the rank rule

  // If not null, gets sqrt(g M g') for each whitened row g, with M from `meat` (fits, k, k), or else the
  // identity.
  const Operand* spread;
  const double* meat;

  const Operand* mean;
};

// The response of `rows` is read only for its gaps. The model needs a root for `null` and for `spread`.
void predict(const Rows& rows, const FittedModel& model, const Prediction& prediction, Job& job);

}  // namespace manyfit
