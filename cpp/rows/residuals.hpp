// Residuals and fitted values.
#pragma once

#include "rows/fitted_model.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// Writes the residuals, or the fitted values, to `out`, which is shaped like y.
void residuals(const Rows& rows, const FittedModel& model, bool fitted, const Operand& out, Job& job);

}  // namespace manyfit
