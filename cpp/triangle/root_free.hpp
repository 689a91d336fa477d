// Triangles without square roots: R = sqrt(D) U, where U has a unit diagonal (Gentleman 1973). They are as accurate as
// those of update.hpp and several times cheaper to update and merge, but they hold squares, and so suit only values
// of moderate size. Any other row spoils its triangle, which `unpack_roots` then reports.
//
// They use the layout of a PackedTriangle, with D on the diagonal and U above it. D's first entry is the total weight,
// and U's first row is the means less the shift. Each routine works through several rows or triangles for one column
// before it turns to the next, so that no division waits for another.
#pragma once

#include "triangle/update.hpp"

namespace manyfit {

// Merging costs twice the arithmetic of Householder's way, which outweighs the saving on larger triangles.
inline constexpr Index kMostRootFreeSize = 16;

// The caller gives a row with any other weight a weight of NaN.
VecMask is_moderate_weight(Vec weight);

// Takes the rows [w, X, y] in turn into the triangle `before`, and overwrites them. An empty row changes no bit. The
// caller counts the rows. Unless the weights are `even`, the shift follows the mean.
void add_root_free_rows(const Vec* before, const RowRun& rows, const TriangleRun& after, bool even, Prefetch& prefetch);

// Merges others[t], with its weights multiplied by fades[t] if there are any, into triangle t. The caller counts the
// rows.
void merge_root_free(const TriangleRun& triangles, Index count, const Vec* const* others, const Vec* fades,
                     Vec* scratch, Prefetch& prefetch);

// The vectors of `scratch` for each triangle.
constexpr Index root_free_scratch(Index size) { return 2 * size * size; }

// Moves the shift to the mean.
void centre_root_free(PackedTriangle<Index> triangle);

// With decay, a column whose weighted square is under this may have lost some of it to underflow.
inline constexpr double kLeastDecayedSquare = 1e-120;

// Gives R to put_entry(row, column, value), about the means, which go to put_shift(column, value). Returns the lanes in
// which they are sound. Where weights have `decayed`, squares may also have underflowed.
template <class Size, class PutEntry, class PutShift>
MANYFIT_INLINE VecMask take_roots(PackedTriangle<Size> from, bool decayed, PutEntry put_entry, PutShift put_shift) {
  const Index size = from.size;
  const Vec total = from[0][0], root_total = sqrt(total);
  Vec finite_check = total, least_square = total;
  put_entry(0, 0, root_total);
#pragma GCC unroll 8
  for (Index j = 1; j < size; ++j) {
    const Vec shift = from.shift()[j], offset = from[0][j], mean = shift + offset;
    const Vec pivot = from[j][j], root = sqrt(pivot);
    put_shift(j, mean);
    put_entry(0, j, root_total * (offset + (shift - mean)));
    put_entry(j, j, root);
    Vec sum = mean + pivot;
#pragma GCC unroll 8
    for (Index c = j + 1; c < size; ++c) {
      const Vec entry = from[j][c];
      put_entry(j, c, root * entry);
      sum += entry;
    }
    finite_check += sum;
    if (decayed) least_square = min(mul_add(total * mean, mean, pivot), least_square);
  }
  const VecMask finite = is_finite(finite_check);
  return decayed ? finite & ((least_square >= kLeastDecayedSquare) | (from.nobs() == 0.0)) : finite;
}

// The same, into a Triangle.
VecMask unpack_roots(PackedTriangle<Index> from, Triangle<Vec>& to, bool decayed);

}  // namespace manyfit
