// How much of y's variation a solution explains. Sums of squares are norms here, so that they cannot overflow.
#pragma once

#include "triangle/qr_solver.hpp"

namespace manyfit {

template <class V>
struct Variation {
  Mask<V> centred{};  // whether the sums are about the mean
  V total_norm{}, explained_norm{};
  V model_df{};  // the rank, less one for the mean

  Variation() = default;

  template <class Solution>
  explicit Variation(const Solution& solution) {
    const QrSolver<V>& qr = solution.qr;
    centred = qr.model.intercept ? invert(Mask<V>{}) : qr.has_constant;
    const V total = select(centred, qr.centred_square[qr.y], qr.square[qr.y]), unit = qr.unit[qr.y];
    V explained = solution.explained_square();
    if (!qr.model.intercept) {
      const V residual = solution.residual_norm() * unit_reciprocal(unit);
      explained = select(centred, max(V{}, total - residual * residual), explained);
    }
    total_norm = sqrt(total) * unit;
    explained_norm = sqrt(explained) * unit;
    model_df = solution.rank() - keep(centred, splat<V>(1));
  }

  // The residual norm may have been refined since.
  V r2(V residual_norm) const {
    const V ratio = residual_norm / keep(model_df > 0.0, explained_norm);
    return 1.0 / (1.0 + ratio * ratio);
  }
};

}  // namespace manyfit
