// Ordinary least squares: what every call computes, and what waits until it is asked for.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/job.hpp"
#include "triangle/model.hpp"
#include "triangle/store.hpp"

namespace manyfit {

struct Estimates {
  double *coef, *se;      // (fits, k)
  double* residual_norm;  // (fits,), like the rest
  std::int32_t* rank;
  std::uint16_t* status;
  bool* refined;
};

// Returns the union of the fits' statuses.
unsigned least_squares(const Rows& rows, const Model& model, const TriangleStore& store, const Estimates& out,
                       Job& job);

// Each group of results is skipped if its first pointer is null.
struct Details {
  // (fits,). The sums of squares are norms so that they cannot overflow; `centred` is whether about the mean.
  double *cond, *total_norm, *explained_norm;
  bool* centred;

  // (fits, k, k), by column: a root F of the inverse Gram matrix F F', for the columns of X less the
  // triangle's shift; with no intercept, or by the SVD, for the columns as given.
  double* root;

  // (fits, k, k), by column, in the same coordinates: directions that the rows do not determine, else zeros;
  // `slack` (fits, k) is the length of X times each that the rank decision took for zero.
  double *null, *slack;
};

void solution_details(const TriangleStore& store, const Model& model, const Details& out, Job& job);

}  // namespace manyfit
