// Iterative refinement of the fits whose digits are at risk.
#pragma once

#include "estimators/least_squares.hpp"
#include "triangle/qr_solver.hpp"

namespace manyfit {

// The first-order error of coefficient j is about eps * sqrt(variance[j] * (terms^2 + cond^2 * rss)), where
// `terms` is the size of what the residual is a difference of (Higham, Accuracy and Stability, chapter 20).
template <class V>
Mask<V> digits_at_risk(const QrSolver<V>& qr) {
  constexpr double kMostInflation = 1e3, kMostCancellation = 256, kMostResidualCancellation = 1e5;
  V terms = qr.model_square(qr.y), level_terms = qr.shift[qr.y] * qr.shift[qr.y];
  Mask<V> at_risk{};
  for (Index j = 1; j < qr.y; ++j) {
    const V square = qr.coef[j] * qr.coef[j];
    terms = mul_add(square, qr.model_square(j), terms);
    level_terms = mul_add(square, qr.shift[j] * qr.shift[j], level_terms);
    at_risk |= qr.variance[j] * qr.model_square(j) > kMostInflation;
  }
  const V rss = qr.residual * qr.residual;
  at_risk |= (terms > kMostResidualCancellation * kMostResidualCancellation * rss) & (qr.rank < qr.nobs);
  for (Index j = qr.model.first(); j < qr.y; ++j) {
    // A coefficient that is small only by chance is held to the size at which its term would match the noise.
    const V yardstick = max(qr.coef[j] * qr.coef[j], qr.variance[j] * rss);
    const V error = mul_add(qr.variance[j], terms, j == 0 ? level_terms : V{});
    at_risk |= error > kMostCancellation * kMostCancellation * yardstick;
  }
  return at_risk;
}

// Rewrites the estimates of the fits marked in out.refined.
void refine(const Rows& rows, const Model& model, const TriangleStore& store, const Estimates& out, Job& job);

}  // namespace manyfit
