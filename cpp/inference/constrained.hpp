// Least squares under linear constraints, from the solution without them.
#pragma once

#include "inference/sources.hpp"
#include "runtime/job.hpp"

namespace manyfit {

struct ConstraintProblem {
  Combinations constraints;  // independent of each other and of the source's
  const double* values;      // (count,)

  // The values of the coefficients that all the constraints fix, else NaN: (k,), or (fits, k) if by fit.
  const double* pinned;
  bool pinned_by_fit;

  // The solution so far. `line` is as in FittedModel.
  const double *coef, *line, *residual_norm;
  const std::int32_t* rank;
  const std::uint16_t* status;
};

struct ConstrainedEstimates {
  double *coef, *se, *line, *residual_norm;
  std::int32_t* rank;
  std::uint16_t* status;
};

void constrain(const RootSource& source, const ConstraintProblem& problem, const ConstrainedEstimates& out, Job& job);

// As in Details, under the source's constraints. The null space is skipped if it is null.
struct RootArrays {
  const double* residual_norm;  // (fits,): where it is NaN, so is the root
  double *root, *null, *null_tolerance;
};

void write_roots(const RootSource& source, const RootArrays& out, Job& job);

}  // namespace manyfit
