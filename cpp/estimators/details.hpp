// What least squares computes from stored triangles, only when it is asked for.
#pragma once

#include "runtime/job.hpp"
#include "triangle/model.hpp"
#include "triangle/store.hpp"

namespace manyfit {

// Each group of results is skipped if its first pointer is null. Matrices are (fits, k, k), and for the columns
// of X less `origin`: the triangle's shift, or 0 with no intercept or by the SVD.
struct Details {
  // (fits,), as in Variation. r2 is for the given residual norm.
  double *cond, *total_norm;
  double *explained_norm, *r2;
  bool* centred;
  const double* residual_norm;

  // (fits, size - 1): the norms of the centred columns of [X y], and (fits, size - 2): X's variance inflation.
  double *spread, *inflation;

  // As in FittedModel, for the coefficients given in `coef` (fits, k).
  double *origin, *line;
  const double* coef;

  // By column: a root F of the inverse Gram matrix F F'.
  double* root;

  // By row: X's coordinates on the orthonormal columns of X F.
  double* factor;

  // By column: directions that the rows do not determine, else zeros. `null_tolerance` (fits, k) is the length
  // of X times each that the rank decision took for zero.
  double *null, *null_tolerance;
};

void solution_details(const TriangleStore& store, const Model& model, const Details& out, Job& job);

}  // namespace manyfit
