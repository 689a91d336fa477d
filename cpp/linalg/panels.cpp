#include "linalg/panels.hpp"

namespace manyfit {

void Panels::multiply_panel(const double* panel, MatrixView<Vec> others, Index count, Vec* products) const {
  for_tiles<kLaneColumns>(0, count, [&](auto width, Index first) __attribute__((always_inline)) {
    constexpr int T = width;
    Vec sums[T][kWidth] = {};
    const MatrixView<Vec> own = others.corner(first, 0);
    for (Index j = 0; j < rows_; ++j) {
      Vec values[T];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) values[t] = own[t][j];
      MANYFIT_UNROLL
      for (int i = 0; i < kWidth; ++i) {
        const Vec entry = splat(panel[j * kWidth + i]);
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) sums[t][i] = mul_add(entry, values[t], sums[t][i]);
      }
    }
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) {
      MANYFIT_UNROLL
      for (int i = 0; i < kWidth; ++i) products[(first + t) * kWidth + i] = sums[t][i];
    }
  });
}

}  // namespace manyfit
