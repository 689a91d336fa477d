// A predictor that has been zero for some 800 half-lives, such as the dummy of an old event.
//
// With w the weight that its last values have left, its spread is about sqrt(w) and its mean about w. The mean
// underflows first, as do its products with the other columns, and its coefficient would then be wrong.
#pragma once

#include "triangle/triangle.hpp"
#include "triangle/update.hpp"

namespace manyfit {

// Makes such columns zero, for the rank rule to drop.
inline void clear_faded_columns(Triangle<Vec>& triangle) {
  // Of the mean to the spread: less than rounding alone could leave, and so little that the solver's
  // reflections would soon pass over it (kNegligibleSquare).
  constexpr double kDecayedRatio = 1e-30, kFadedRatio = 1e-125;
  // A mean of exactly 0 is taken to have underflowed if the spread is under this.
  constexpr double kDecayedSpread = 1e-75;
  const MatrixView<Vec> r = triangle.r;
  for (Index c = 1; c + 1 < triangle.size; ++c) {
    const Vec level = abs(r[0][0] * triangle.shift[c]) + abs(r[0][c]);
    Vec spread{};
    for (Index i = 1; i <= c; ++i) spread = max_magnitude(r[i][c], spread);
    const Vec ratio = level / spread;
    const VecMask near_underflow = (ratio < kFadedRatio) | ((ratio < kDecayedRatio) & (level < kLeastRootWeight));
    const VecMask faded = near_underflow & ((level > 0.0) | (spread < kDecayedSpread));
    if (!any(faded)) continue;
    triangle.shift[c] = keep(~faded, triangle.shift[c]);
    for (Index i = 0; i <= c; ++i) r[i][c] = keep(~faded, r[i][c]);
  }
}

}  // namespace manyfit
