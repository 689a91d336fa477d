// How the covariance of the coefficients changes with rho, for Satterthwaite's degrees of freedom.
#pragma once

#include "estimators/serial/lag_sums.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {

class RhoRates {
 public:
  RhoRates(const Model& model, const Basis& basis);

  // Writes the derivatives by tau of the logarithms of the coefficients' variances, at a fixed sigma. `gram_slope` must
  // be filled first.
  void find(const QrSolution<Vec>& solution, Vec* coefficient_rates);

  // After that, the matrix of estimators/clustered/satterthwaite.hpp, packed.
  const Vec* whitened(Vec rss_rate, Vec precision);

  // The root's columns, in the basis; and after that, what gives coefficient i from a vector there.
  void express_root(const QrSolution<Vec>& solution);
  const Vec* express_coefficient(const QrSolver<Vec>& solver, Index i);

  Matrix<Vec> gram_slope;  // the derivative of the design's whitened Gram matrix, in the basis

 private:
  void whiten_coefficient(const QrSolver<Vec>& solver, Index i);

  const Basis& basis_;
  const Index first_, k_;
  Matrix<Vec> root_;   // its columns, in the basis
  Matrix<Vec> slope_;  // gram_slope, whitened
  Buffer<Vec> vector_, product_, packed_;
};

}  // namespace manyfit
