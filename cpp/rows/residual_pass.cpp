#include "rows/residual_pass.hpp"

namespace manyfit {

template <class V>
void ResidualPass<V>::add(Block& block) {
  with_size<6>(y_, [&](auto y) {
    if (line.model.verify) {
      add_rows<true>(block, y);
    } else {
      add_rows<false>(block, y);
    }
  });
}

template <class V>
template <bool Verify, class Size>
void ResidualPass<V>::add_rows(Block& block, Size y) {
  const V *origin = &line.origin(1), *coef = &line.coef(0);
  const MatrixView<Vec> values = block.values;
  const Vec* weights = block.weight;
  const Vec scale = spread(unit_reciprocal(binary_unit(line.residual_norm)));
  const std::intptr_t* lines = block.prefetch.take(block.rows);
  // The check makes the loop long enough to hide a second line for each row.
  const std::intptr_t* more_lines = Verify ? block.prefetch.take(block.rows) : nullptr;
  Vec squares = squares_, largest_residual = largest_residual_, largest_magnitude = largest_magnitude_;
  for (Index i = 0, rows = block.rows; i < rows; ++i) {
    Vec* row = values[i];
    prefetch_line(lines[i]);
    if (Verify) prefetch_line(more_lines[i]);
    if (y > 4) block.prefetch.fetch(Verify ? y - 4 : y / 4);
    Vec residual = (row[y] - origin[y - 1]) - coef[0], magnitude = abs(residual) + abs(coef[0]);
    for (Index c = 1; c < y; ++c) {
      row[c] -= origin[c - 1];
      residual = mul_add(-row[c], spread(coef[c]), residual);
      magnitude += abs(row[c] * coef[c]);
    }
    row[y] = select(weights[i] >= 0.0, residual, splat(kNaN));
    if constexpr (Verify) {
      const Vec weighted = keep(row[0] > 0.0, residual * row[0]);
      squares = mul_add(weighted * scale, weighted * scale, squares);
      largest_residual = max(abs(weighted), largest_residual);
      largest_magnitude = max(keep(row[0] > 0.0, magnitude * row[0]), largest_magnitude);
    }
  }
  squares_ = squares;
  largest_residual_ = largest_residual;
  largest_magnitude_ = largest_magnitude;
  nobs_ += block.used;
}

template class ResidualPass<double>;
template class ResidualPass<Vec>;

}  // namespace manyfit
