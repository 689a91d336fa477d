// Iterative refinement of the fits whose digits are at risk.
#pragma once

#include "estimators/least_squares.hpp"
#include "triangle/kept_triangles.hpp"
#include "triangle/qr_solver.hpp"

namespace manyfit {

// The first-order error of coefficient j is about eps * sqrt(variance[j] * (m^2 + cond^2 * rss)), where the magnitude
// m^2 is |y|^2 plus the sum of |coef[j] x[j]|^2 (Higham, Accuracy and Stability, chapter 20).
template <class V>
Mask<V> digits_at_risk(const QrSolver<V>& qr) {
  constexpr double kMostInflation = 1e3;             // of any coefficient's variance
  constexpr double kMostCancellation = 256;          // a coefficient's relative error, in eps: 8 bits
  constexpr double kMostResidualCancellation = 1e5;  // m over the residual norm: 5 digits
  V magnitude_square = qr.model_square(qr.y), intercept_magnitude_square = qr.shift[qr.y] * qr.shift[qr.y];
  Mask<V> at_risk{};
  for (Index j = 1; j < qr.y; ++j) {
    const V square = qr.coef[j] * qr.coef[j];
    magnitude_square = mul_add(square, qr.model_square(j), magnitude_square);
    intercept_magnitude_square = mul_add(square, qr.shift[j] * qr.shift[j], intercept_magnitude_square);
    at_risk |= qr.variance[j] * qr.model_square(j) > kMostInflation;
  }
  const V rss = qr.residual * qr.residual;
  at_risk |= (magnitude_square > kMostResidualCancellation * kMostResidualCancellation * rss) & (qr.rank < qr.nobs);
  for (Index j = qr.model.first(); j < qr.y; ++j) {
    // A coefficient that is small only by chance is held to the size at which its term would match the noise.
    const V reference_square = max(qr.coef[j] * qr.coef[j], qr.variance[j] * rss);
    const V error = mul_add(qr.variance[j], magnitude_square, j == 0 ? intercept_magnitude_square : V{});
    at_risk |= error > kMostCancellation * kMostCancellation * reference_square;
  }
  return at_risk;
}

// Refinement reads all of a window's rows, so on long windows it would cost far more than the fit.
inline bool can_refine(const Rows& rows, Index fit) {
  constexpr Index kLongestRefinedWindow = 512;
  return !rows.series || rows.count(fit) <= kLongestRefinedWindow;
}

// Both rewrite the estimates of the fits marked in out.refined.
void refine(const Rows& rows, const Model& model, const TriangleStore& store, const Estimates& out, Job& job);
void refine(const Rows& rows, const Model& model, KeptTriangles& kept, const Estimates& out, Job& job);

}  // namespace manyfit
