// Analysis of variance by term. Each sum of squares is what a term's columns add after some of the others.
#pragma once

#include <vector>

#include "inference/sources.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// Columns of [1 X], each list ascending and without the first.
struct AnovaTerm {
  std::vector<Index> before, own;
};

struct AnovaProblem {
  const TriangleStore& store;
  const Model& model;
  std::vector<AnovaTerm> terms;
  Errors errors;
  const bool* solved;  // (fits,)

  // If not null, the hypotheses of least squares are tested on these estimates, with no sums of squares.
  const double* coef;  // (fits, k)
  const double* root;  // (fits, k, k), as RootSource::given
};

struct AnovaTable {
  std::int64_t* df;  // (fits, terms), like the next two
  double *ss, *f;
  bool* decomposable;  // (fits,): solved, and by the SVD with the rank that the rank rule finds

  // Unless null, (fits, all the terms' columns, k): for each column, the row of the triangle of its term's model as a
  // combination of the coefficients, or zeros if it is aliased there.
  double* hypotheses;
};

void anova(const AnovaProblem& problem, const AnovaTable& out, Job& job);

}  // namespace manyfit
