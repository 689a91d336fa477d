// Satterthwaite's degrees of freedom: 2 / var(log v), where v is the estimated variance of a combination.
#pragma once

#include <vector>

#include "runtime/job.hpp"

namespace manyfit {

// Of one fit. Along each of `count` directions in the variance parameters, uncorrelated and scaled so that the deviance
// has a curvature of 1, log v changes at the rate w' matrix w, where w is the combination whitened to length 1. Sigma
// follows its profile along those, and has `residual_df` of its own.
struct VarianceRates {
  const double* matrices;  // (count, k, k)
  Index count, k;
  double residual_df;

  // For a whitened combination of any length, which is overwritten. NaN if it is zero.
  double df(double* whitened) const;
};

// How the rows of a hypothesis are scaled, on which the degrees of freedom of a joint test depend.
enum class HypothesisBasis {
  kAsGiven,
  kUnitTriangle,  // 1 in the row's own column
  kIdentity,      // and 0 in the other rows' own columns
};

// Some rows of a matrix. Unless they are taken as given, each has a column of its own, in which the later ones are 0;
// and a row of zeros is not tested.
struct HypothesisRows {
  Index first, count;
  HypothesisBasis basis;
  std::vector<Index> own_columns;
};

// The degrees of freedom of the denominator of an F test (Fai and Cornelius 1996), as lmerTest's contest gives them.
// `root` is (k, k), with root' root the covariance and 0 for an aliased coefficient; `matrix` is (rows, k).
using JointTest = std::function<double(const double* root, const VarianceRates& rates, const double* matrix,
                                       const HypothesisRows& hypothesis, Index rank)>;

// One for each thread.
JointTest make_joint_test();

}  // namespace manyfit
