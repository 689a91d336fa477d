#include "estimators/serial/basis.hpp"

namespace manyfit {

Basis::Basis(const Model& model, Job& job)
    : size(model.size()),
      t(size, size),
      inv_pivots(size),
      origin(size),
      has_intercept_(model.intercept),
      with_intercept_{true, Method::kQr, model.tolerance, kNaN},
      solver_(with_intercept_, job),
      shift_(size),
      scale_(size) {
  for (Index i = 0; i < size; ++i) std::fill_n(t[i], size, Vec{});
}

void Basis::load(const Triangle<Vec>& triangle, Vec residual_norm) {
  solver_.solve(triangle);
  for (Index i = 0; i < size; ++i) {
    shift_[i] = triangle.shift[i];
    scale_[i] = unit_reciprocal(solver_.unit[i]);
    std::copy(solver_.r[i] + i, solver_.r[i] + size, t[i] + i);
  }
  t[size - 1][size - 1] = residual_norm * scale_[size - 1];
  finish();
}

void Basis::replace(MatrixView<Vec> other, VecMask where) {
  const Index y = size - 1;
  for (Index i = 0; i < y; ++i) {
    for (Index c = i; c < size; ++c) t[i][c] = select(where, other[i][c], t[i][c]);
  }
  t[y][y] = select(where & (other[y][y] > 0.0), other[y][y], t[y][y]);
  finish();
}

void Basis::finish() {
  for (Index j = 0; j < size; ++j) inv_pivots[j] = keep(t[j][j] > 0.0, 1.0 / t[j][j]);
  if (has_intercept_) return;
  for (Index c = 0; c < size; ++c) origin[c] = c == 0 ? splat(1) : -solver_.shift[c];
  substitute<1>({origin, 0});
}

// Substitution keeps Z T equal to the rows to within their rounding, which a product with T's inverse would not.
template <int Count>
MANYFIT_INLINE void Basis::substitute(MatrixView<Vec> rows) const {
  for (Index j = 0; j < size; ++j) {
    Vec rest[Count];
    MANYFIT_UNROLL
    for (int r = 0; r < Count; ++r) rest[r] = rows[r][j];
    for (Index i = 0; i < j; ++i) {
      const Vec entry = -t[i][j];
      MANYFIT_UNROLL
      for (int r = 0; r < Count; ++r) rest[r] = mul_add(rows[r][i], entry, rest[r]);
    }
    MANYFIT_UNROLL
    for (int r = 0; r < Count; ++r) rows[r][j] = rest[r] * inv_pivots[j];
  }
}

void Basis::transform(Block& block) const {
  constexpr int kRowsAtOnce = 8;
  for (Index i = 0; i < block.rows; ++i) {
    Vec* row = block.values[i];
    const Vec root = row[0];
    row[0] = root * scale_[0];
    for (Index c = 1; c < size; ++c) row[c] = keep(root > 0.0, (row[c] - shift_[c]) * root * scale_[c]);
  }
  Index i = 0;
  for (; i + kRowsAtOnce <= block.rows; i += kRowsAtOnce) {
    block.prefetch.fetch(kRowsAtOnce * size / 2);
    substitute<kRowsAtOnce>(block.values.corner(i, 0));
  }
  for (; i < block.rows; ++i) substitute<1>(block.values.corner(i, 0));
}

}  // namespace manyfit
