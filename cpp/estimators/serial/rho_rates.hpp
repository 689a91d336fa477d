// How the covariance of the coefficients changes with rho, for Satterthwaite's degrees of freedom.
#pragma once

#include "estimators/serial/ar1.hpp"
#include "estimators/serial/rho_search.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {

class RhoRates {
 public:
  RhoRates(const Model& model, const Basis& basis, const Ar1Results& out);

  // `gram_slope` must be filled first. `precision` is 1 over the root of the criterion's curvature, 0 where rho is held
  // at an end of its range, and NaN where it is not known.
  void write(const QrSolution<Vec>& solution, Vec df, Vec rss_rate, Vec precision, const Index* fits);

  Matrix<Vec> gram_slope;  // the derivative of the design's whitened Gram matrix, in the basis

 private:
  void express_root(const QrSolution<Vec>& solution);
  Vec coefficient_rate(const QrSolver<Vec>& solver, Index i);

  const Basis& basis_;
  const Ar1Results& out_;
  const Index first_, k_;
  Matrix<Vec> root_;   // its columns, in the basis
  Matrix<Vec> rates_;  // symmetric
  Buffer<Vec> vector_, product_, packed_;
};

}  // namespace manyfit
