// What a second pass needs to know of each fit, whichever solver made it.
#pragma once

#include "layouts/rows.hpp"

namespace manyfit {

// The residual of a row is (y - origin[p]) - coef[0] - sum over j of coef[1 + j] * (x[j] - origin[j]).
struct FittedModel {
  const double* origin;         // (fits, p + 1)
  const double* coef;           // (fits, p + 1); 0 where aliased or absent, NaN for a fit without estimates
  const double* residual_norm;  // (fits,), like nobs; a second pass checks that it finds both again
  const std::int64_t* nobs;
  bool verify;  // whether to check that they do
};

// Thrown when that check fails: the caller has changed the rows since the fit.
struct RowsChanged {};

// A root F of each fit's inverse Gram matrix, as in estimators/details.hpp. A row x of the design whitens to x F.
struct GramRoot {
  const double* root;  // (fits, k, k), by column
  bool intercept;
  bool triangular;
};

}  // namespace manyfit
