#include "linalg/dense_lanes.hpp"
#include "linalg/qr.hpp"

namespace manyfit {
namespace {

MANYFIT_INLINE void reflect(const QrFactors<Vec>& qr, Index j, Vec* __restrict column) {
  const Vec* v = qr.a[j];
  const Vec multiple = -qr.tau[j] * (column[j] + dot(v + j + 1, column + j + 1, qr.rows - j - 1));
  column[j] += multiple;
  for (Index i = j + 1; i < qr.rows; ++i) column[i] = mul_add(multiple, v[i], column[i]);
}

// Norms are summed afresh at each step, so there is no downdating to go wrong.
void bring_pivot_forward(const QrFactors<Vec>& qr, Index j) {
  Vec largest = splat(-1), where{};
  for (Index c = j; c < qr.columns; ++c) {
    const Vec norm = sqrt(dot(qr.a[c] + j, qr.a[c] + j, qr.rows - j)) * qr.unit[c];
    where = select(norm > largest, splat(static_cast<double>(c)), where);
    largest = max(norm, largest);
  }
  for (Index c = j + 1; c < qr.columns; ++c) {
    const VecMask here = where == static_cast<double>(c);
    if (!any(here)) continue;
    swap_where(here, qr.a[j], qr.a[c], qr.rows);
    swap_where(here, qr.unit + j, qr.unit + c, 1);
    swap_where(here, qr.source + j, qr.source + c, 1);
  }
}

}  // namespace

void factor_qr(const QrFactors<Vec>& qr, Job&) {
  for (Index j = 0; j < qr.steps(); ++j) {
    if (qr.unit) bring_pivot_forward(qr, j);
    Vec* column = qr.a[j];
    const Reflection<Vec> reflection(column[j], dot(column + j + 1, column + j + 1, qr.rows - j - 1));
    column[j] = reflection.diagonal;
    qr.tau[j] = reflection.tau;
    for (Index i = j + 1; i < qr.rows; ++i) column[i] *= reflection.scale;
    for (Index c = j + 1; c < qr.columns; ++c) reflect(qr, j, qr.a[c]);
  }
}

void apply_q(const QrFactors<Vec>& qr, MatrixView<Vec> columns, Index count, bool identity, Job&) {
  for (Index j = qr.steps() - 1; j >= 0; --j) {
    for (Index c = identity ? j : 0; c < count; ++c) reflect(qr, j, columns[c]);
  }
}

}  // namespace manyfit
