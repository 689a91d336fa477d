// Triangles that grow a row at a time, and merge. Each pivot is scaled before it is squared, so any finite
// values will do. An empty row or triangle changes no bit.
#pragma once

#include "linalg/householder.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

constexpr Index packed_length(Index size) { return size * (size + 1) / 2 + size + 2; }

// A Triangle<Vec> as one run of memory: R row by row, then the shift, nobs and log_weight. `Size` is Index, or a
// compile-time constant.
template <class Size>
struct PackedTriangle {
  Vec* data;
  Size size;

  Index entries() const { return size * (size + 1) / 2; }
  Index length() const { return packed_length(size); }
  Vec* operator[](Index row) const { return data + row * size - row * (row + 1) / 2; }
  Vec* shift() const { return data + entries(); }
  Vec& nobs() const { return shift()[size]; }
  Vec& log_weight() const { return shift()[size + 1]; }

  void clear() const { std::fill_n(data, length(), Vec{}); }
  MANYFIT_INLINE void copy(const Vec* from) const {
    for (Index i = 0; i < length(); ++i) data[i] = from[i];
  }

  // Multiplies each row's weight by factor^2, where log_weight holds the sum of such multiples.
  void discount(Vec factor) const {
    for (Index i = 0; i < entries(); ++i) data[i] *= factor;
    log_weight() *= factor * factor;
  }

  void pack(const Triangle<Vec>& from) const {
    for (Index i = 0; i < size; ++i) {
      shift()[i] = from.shift[i];
      for (Index c = i; c < size; ++c) (*this)[i][c] = from.r[i][c];
    }
    nobs() = from.nobs;
    log_weight() = from.log_weight;
  }

  MANYFIT_INLINE void unpack(Triangle<Vec>& to) const {
    for (Index i = 0; i < size; ++i) {
      to.shift[i] = shift()[i];
      for (Index c = i; c < size; ++c) to.r[i][c] = (*this)[i][c];
    }
    to.nobs = nobs();
    to.log_weight = log_weight();
  }
};

// Triangles that lie `step` vectors apart.
struct TriangleRun {
  Vec* data;
  Index size, step;

  PackedTriangle<Index> operator[](Index t) const { return {data + t * step, size}; }
};

// Rows that lie `step` vectors apart. If there are `fades`, fades[t] multiplies the weights of all that came before row
// t.
struct RowRun {
  Vec* data;
  Index step, count;
  const Vec* fades;

  Vec* operator[](Index t) const { return data + t * step; }
};

// Moves the shift to `target` in the lanes `where`.
template <class Size>
MANYFIT_INLINE void move_shift(PackedTriangle<Size> t, const Vec* target, VecMask where) {
  for (Index c = 1; c < t.size; ++c) {
    t[0][c] = select(where, mul_add(t[0][0], t.shift()[c] - target[c], t[0][c]), t[0][c]);
    t.shift()[c] = select(where, target[c], t.shift()[c]);
  }
}

// A triangle with less has decayed so far that the reciprocal could overflow and its entries lose digits. Its shift
// stays where it is, and a window with no more than this is cleared.
inline constexpr double kLeastRootWeight = 1e-300;

// Moves the shift to the mean, so that it never stays at a row whose weight has decayed away.
template <class Size>
MANYFIT_INLINE void centre_shift(PackedTriangle<Size> t, Vec inv_root_weight) {
  inv_root_weight = keep(t[0][0] > kLeastRootWeight, inv_root_weight);
  for (Index c = 1; c < t.size; ++c) {
    const Vec mean = mul_add(t[0][c], inv_root_weight, t.shift()[c]);
    t[0][c] = mul_add(t[0][0], t.shift()[c] - mean, t[0][c]);
    t.shift()[c] = mean;
  }
}

// Takes in a row [sqrt(w), X, y] by Givens rotations, and overwrites it. The caller counts it.
template <class Size>
MANYFIT_INLINE void add_row(PackedTriangle<Size> t, Vec* __restrict row) {
  const Index size = t.size;
  const VecMask used = row[0] > 0.0;
  if (const VecMask heavier = row[0] > t[0][0]; any(heavier)) move_shift(t, row, heavier);
  for (Index c = 1; c < t.size; ++c) row[c] = keep(used, (row[c] - t.shift()[c]) * row[0]);
  Vec inv_root_weight{};
#pragma GCC unroll 8
  for (Index j = 0; j < size; ++j) {
    Vec* top = t[j];
    const VecMask active = row[j] != 0.0;
    const Vec unit = binary_unit(max_magnitude(row[j], top[j])), scale = unit_reciprocal(unit);
    const Vec a = top[j] * scale, b = row[j] * scale, length = sqrt(mul_add(a, a, b * b));
    top[j] = select(active, length * unit, top[j]);
    if (j + 1 == t.size) break;
    const Vec inv_length = keep(active, 1.0 / length), cosine = select(active, a * inv_length, splat(1)),
              sine = b * inv_length;
    if (j == 0) inv_root_weight = inv_length * scale;
    for (Index c = j + 1; c < t.size; ++c) {
      const Vec above = top[c];
      top[c] = mul_add(cosine, above, sine * row[c]);
      row[c] = mul_add(cosine, row[c], -sine * above);
    }
  }
  centre_shift(t, inv_root_weight);
}

// In the lanes `where`, exchanges row j with the row of `other` whose entry in column j has that magnitude.
void exchange_pivot_row(PackedTriangle<Index> t, PackedTriangle<Index> other, Index j, Vec magnitude, VecMask where);

// Takes in the rows of `other` by Householder reflections, and overwrites it.
template <class Size>
MANYFIT_INLINE void merge(PackedTriangle<Size> t, PackedTriangle<Size> other) {
  // A reflection spreads the rounding of heavy rows over the light ones unless a heavy one is the pivot (Powell and
  // Reid 1969). That matters under decay, where only very old rows may say anything of a column.
  constexpr double kMostOverPivot = 256;
  const Index size = t.size;
  const VecMask heavier = other[0][0] > t[0][0];
  move_shift(t, other.shift(), heavier);
  move_shift(other, t.shift(), ~heavier);
#pragma GCC unroll 8
  for (Index j = 0; j < size; ++j) {
    Vec* top = t[j];
    Vec peak{}, square{};
    for (Index i = 0; i <= j; ++i) peak = max_magnitude(other[i][j], peak);
    const Vec unit = binary_unit(max(peak, top[j])), scale = unit_reciprocal(unit);
    if (const VecMask light = peak > kMostOverPivot * top[j]; any(light)) [[unlikely]] {
      exchange_pivot_row({t.data, size}, {other.data, size}, j, peak, light);
    }
    for (Index i = 0; i <= j; ++i) {
      other[i][j] *= scale;
      square = mul_add(other[i][j], other[i][j], square);
    }
    // Rows too light to change the pivot must still lose their entries under it.
    const Reflector<Vec> reflector(top[j] * scale, max(keep(peak > 0.0, splat(kNegligibleSquare)), square));
    top[j] = reflector.diagonal * unit;
    for (Index c = j + 1; c < t.size; ++c) {
      Vec dot{};
      for (Index i = 0; i <= j; ++i) dot = mul_add(other[i][j], other[i][c], dot);
      const Vec multiple = reflector.apply(top[c], dot);
      for (Index i = 0; i <= j; ++i) other[i][c] = mul_add(multiple, other[i][j], other[i][c]);
    }
  }
  t.nobs() += other.nobs();
  t.log_weight() += other.log_weight();
}

// The same for a size known only at run time. Small sizes get unrolled loops.
void add_row_to(PackedTriangle<Index> triangle, Vec* row);
void merge_into(PackedTriangle<Index> triangle, PackedTriangle<Index> other);

// For a triangle that will be merged again.
void merge_and_centre(PackedTriangle<Index> triangle, PackedTriangle<Index> other);

}  // namespace manyfit
