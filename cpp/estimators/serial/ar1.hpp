// Regression with AR(1) errors, by restricted maximum likelihood. Rows d steps apart correlate by rho^d.
//
// Each fit starts from its least-squares triangle, which gives a Basis. One pass over the rows takes LagSums in it,
// from which the criterion follows at any rho. A RhoSearch finds the least, and the triangle of the rows whitened at
// that rho is solved like any other.
#pragma once

#include "estimators/least_squares.hpp"
#include "inference/sources.hpp"

namespace manyfit {

struct Ar1Problem {
  const Model& model;
  const Operand* times;  // whole numbers that ascend over each fit's rows in use; null for the rows' places

  // Of least squares on the same rows.
  const TriangleStore& triangles;
  const double* residual_norm;  // (fits,), like the next
  const std::int32_t* rank;
};

// The rates of estimators/clustered/satterthwaite.hpp. A response with every row of an evenly spaced design keeps a few
// numbers in place of its matrix, which is the first of them times the identity, less F' G' F for its root F.
struct CompactRates {
  enum Share { kOfSigma, kOfDifferences, kOfSums, kGroup, kShares };

  double* own;     // (fits, k (k + 1) / 2): the lower triangle, row by row; not written for those responses
  double* shares;  // (fits, kShares), where the group is negative if the fit has its own; null without `spectra`

  // (groups, columns of [1 X], k + 2), or null. G' is the sum of the outer products of the rows' first k entries, each
  // times its last two weighted by the fit's shares.
  double* spectra;
};

// Each is (fits,) unless it says otherwise. A fit whose rho is not identified keeps the estimates of least squares.
struct Ar1Results {
  const TriangleStore& triangles;  // of the whitened rows, with no design_of
  Estimates estimates;
  double *rho, *log_size;  // the second is log |rho|
  double* log_likelihood;

  // Satterthwaite's, or all null.
  double* df;        // (fits, k)
  double* sigma_df;  // of the estimate of sigma^2
  CompactRates rates;
};

void fit_ar1(const Rows& rows, const Ar1Problem& problem, const Ar1Results& results, Job& job);

// Writes every fit's rates, packed as `own`.
void expand_rates(const RootSource& source, const CompactRates& rates, double* out, Job& job);

}  // namespace manyfit
