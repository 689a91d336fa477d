// Ordinary least squares: what every call computes.
#pragma once

#include "inference/members.hpp"
#include "layouts/rows.hpp"
#include "runtime/job.hpp"
#include "triangle/model.hpp"
#include "triangle/store.hpp"

namespace manyfit {

// Each is skipped if it is null, except `status` and `refined`.
struct Estimates {
  double *coef, *se;      // (fits, k)
  double* residual_norm;  // (fits,), like the rest
  std::int32_t* rank;
  std::uint16_t* status;
  bool* refined;

  // For a call that keeps no triangles.
  std::int64_t* nobs = nullptr;
  Members members{};
};

// Keeps the triangles if there is a store. Returns the union of the fits' statuses.
unsigned least_squares(const Rows& rows, const Model& model, const TriangleStore* store, const Estimates& out,
                       Job& job);

// From triangles alone, which cannot be refined.
unsigned least_squares(const TriangleStore& store, const Model& model, const Estimates& out, Job& job);

// The triangles, to be solved later.
void only_triangles(const Rows& rows, const TriangleStore& store, Job& job);

}  // namespace manyfit
