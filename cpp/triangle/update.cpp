#include "triangle/update.hpp"

namespace manyfit {

// Triangles up to this size get code of their own, with unrolled loops.
constexpr int kMostUnrolled = 8;

void add_row_to(PackedTriangle<Index> triangle, Vec* row) {
  with_size<kMostUnrolled>(triangle.size,
                           [&](auto size) { add_row(PackedTriangle<decltype(size)>{triangle.data, size}, row); });
}

void exchange_pivot_row(PackedTriangle<Index> t, PackedTriangle<Index> other, Index j, Vec magnitude, VecMask where) {
  for (Index i = j; i >= 0 && any(where); --i) {
    const VecMask found = where & (abs(other[i][j]) == magnitude);
    const Vec sign = select(other[i][j] < 0.0, splat(-1), splat(1));
    for (Index c = j; c < t.size; ++c) {
      const Vec above = t[j][c];
      t[j][c] = select(found, sign * other[i][c], above);
      other[i][c] = select(found, above, other[i][c]);
    }
    where &= ~found;
  }
}

void merge_into(PackedTriangle<Index> triangle, PackedTriangle<Index> other) {
  with_size<kMostUnrolled>(triangle.size, [&](auto size) {
    merge(PackedTriangle<decltype(size)>{triangle.data, size}, PackedTriangle<decltype(size)>{other.data, size});
  });
}

void merge_and_centre(PackedTriangle<Index> triangle, PackedTriangle<Index> other) {
  merge_into(triangle, other);
  centre_shift(triangle, keep(other.nobs() > 0.0, 1.0 / triangle[0][0]));
}

}  // namespace manyfit
