// Tests of each fit's weighted residuals, in one second pass.
#pragma once

#include "rows/fitted_model.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// Residuals that are d steps apart correlate by rho^d. It is taken out before they are tested.
struct SerialCorrelation {
  const double* rho = nullptr;       // (fits,), for its sign; null for independent rows
  const double* log_size = nullptr;  // (fits,): log |rho|, which keeps its digits near 1; NaN for none
  const Operand* times = nullptr;    // null for the rows' places
};

struct ResidualTests {
  // The triangles of the same rows with equal weights, and a model of them that has an intercept.
  const TriangleStore& design;
  const Model& solver;
  SerialCorrelation correlation;

  // (fits,). Breusch and Pagan's statistic is Koenker's: the rows times the R-squared of the squared residuals.
  double *durbin_watson, *breusch_pagan, *breusch_pagan_df, *skew, *kurtosis;
};

void residual_tests(const Rows& rows, const FittedModel& model, const ResidualTests& tests, Job& job);

}  // namespace manyfit
