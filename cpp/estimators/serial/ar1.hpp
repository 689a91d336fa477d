// Regression with AR(1) errors, by restricted maximum likelihood. Rows d steps apart correlate by rho^d.
//
// Each fit starts from its least-squares triangle, which gives a Basis. One pass over the rows takes LagSums in it,
// from which the Criterion follows at any rho. A RhoSearch finds the least, and the triangle of the rows whitened at
// that rho is solved like any other.
#pragma once

#include "estimators/least_squares.hpp"

namespace manyfit {

struct Ar1Problem {
  const Model& model;
  const Operand* times;  // whole numbers that ascend over each fit's rows in use; null for the rows' places

  // Of least squares on the same rows.
  const TriangleStore& triangles;
  const double* residual_norm;  // (fits,), like the next
  const std::int32_t* rank;
};

// Each is (fits,) unless it says otherwise. A fit whose rho is not identified keeps the estimates of least squares.
struct Ar1Results {
  const TriangleStore& triangles;  // of the whitened rows, with no design_of
  Estimates estimates;
  double *rho, *log_size;  // the second is log |rho|
  double* log_likelihood;

  // Satterthwaite's, or all null; see estimators/clustered/satterthwaite.hpp.
  double* df;        // (fits, k)
  double* sigma_df;  // of the estimate of sigma^2
  double* rates;     // (fits, k (k + 1) / 2): the lower triangle, row by row
};

void fit_ar1(const Rows& rows, const Ar1Problem& problem, const Ar1Results& results, Job& job);

}  // namespace manyfit
