// What a second pass needs to know of each fit, whichever solver made it.
#pragma once

#include "layouts/rows.hpp"
#include "triangle/model.hpp"
#include "triangle/store.hpp"

namespace manyfit {

// The residual of a row is (y - origin[p]) - coef[0] - sum over j of coef[1 + j] * (x[j] - origin[j]). With F the root
// of the inverse Gram matrix, as in estimators/details.hpp, a row x of the design whitens to x F.
struct FittedModel {
  const double* origin;  // (fits, p + 1)
  const double* coef;    // (fits, p + 1); 0 where aliased or absent, NaN for a fit without estimates
  const double* root;    // (fits, k, k), by column; null if the pass needs none
  bool intercept;
  bool triangular;  // whether the root is

  const double* residual_norm;  // (fits,), like nobs; a second pass checks that it finds both again
  const std::int64_t* nobs;
  bool verify;  // whether to check that they do

  // If not null, the origin and the root come from these, solved again by QR as each fit comes up, and `coef` is
  // (fits, k), as the user sees it.
  const TriangleStore* triangles = nullptr;
  const Model* solver = nullptr;
};

// Thrown when that check fails: the caller has changed the rows since the fit.
struct RowsChanged {};

}  // namespace manyfit
