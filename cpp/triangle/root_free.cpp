#include "triangle/root_free.hpp"

namespace manyfit {
namespace {

// Weights and nonzero values between these are moderate: a product of several ratios of their weighted squares, or of
// what rounding leaves of those, is still a normal number.
constexpr double kLeastModerate = 1e-30, kMostModerate = 1e30;
// Up to this many columns to the right of a pivot, loops are unrolled.
constexpr int kMostUnrolledWidth = 7;
// To prefetch for each column of each triangle: about as many as its results fill.
constexpr int kLinesPerMergeStep = 3;

Index diagonal_place(Index size, Index j) { return j * size - j * (j - 1) / 2; }

// The number just under |x|, or NaN for 0, which `min` then passes over.
MANYFIT_INLINE Vec just_under(Vec magnitude) { return from_bits(to_bits(magnitude) - 1); }

// The column of ones: Welford's update of the means. It leaves each row's deviations from them, and their weight.
template <class Width>
MANYFIT_INLINE void eliminate_ones(const Vec* before, RowRun rows, TriangleRun after, bool even, Prefetch& prefetch,
                                   Width width) {
  const Index shift_place = after[0].entries() + 1;
  Vec total = before[0], offset[kMostRootFreeSize], shift[kMostRootFreeSize];
  for (Index c = 0; c < width; ++c) {
    offset[c] = before[1 + c];
    shift[c] = before[shift_place + c];
  }
  const std::intptr_t* lines = prefetch.take(rows.count);
  for (Index t = 0; t < rows.count; ++t) {
    prefetch_line(lines[t]);
    Vec *row = rows[t], *out = after[t].data;
    const Vec weight = row[0];
    const VecMask used = weight > 0.0;
    if (rows.fades) total *= rows.fades[t];
    if (const VecMask heavier = weight > total; any(heavier)) [[unlikely]] {
      for (Index c = 0; c < width; ++c) {
        offset[c] = select(heavier, offset[c] + (shift[c] - row[1 + c]), offset[c]);
        shift[c] = select(heavier, row[1 + c], shift[c]);
      }
    }
    const Vec inverse = 1.0 / (total + weight);
    const Vec old_share = select(used, total * inverse, splat(1)), new_share = keep(used, weight * inverse);
    total += weight;
    row[0] = weight * old_share;
    Vec largest{}, least = splat(1);
    for (Index c = 0; c < width; ++c) {
      const Vec value = keep(used, row[1 + c]), shifted = value - shift[c];
      largest = max(abs(value), largest);
      least = min(just_under(abs(value)), least);
      row[1 + c] = shifted - offset[c];
      offset[c] = mul_add(old_share, offset[c], new_share * shifted);
    }
    if (const VecMask extreme = (largest > kMostModerate) | (least < kLeastModerate); any(extreme)) [[unlikely]] {
      total = select(extreme, splat(kNaN), total);
    }
    for (Index c = 0; c < width && !even; ++c) {
      const Vec mean = shift[c] + keep(used, offset[c]);
      offset[c] += shift[c] - mean;
      shift[c] = mean;
    }
    out[0] = total;
    for (Index c = 0; c < width; ++c) {
      out[1 + c] = offset[c];
      out[shift_place + c] = shift[c];
    }
  }
}

// Column j, in the form of the rotation that stays stable when a row outweighs the pivot.
template <class Width>
MANYFIT_INLINE void eliminate_column(const Vec* before, RowRun rows, TriangleRun after, Index j, Prefetch& prefetch,
                                     Width width) {
  const Index place = diagonal_place(after.size, j);
  Vec pivot = before[place], top[kMostRootFreeSize];
  for (Index c = 0; c < width; ++c) top[c] = before[place + 1 + c];
  const std::intptr_t* lines = prefetch.take(rows.count);
  for (Index t = 0; t < rows.count; ++t) {
    prefetch_line(lines[t]);
    Vec *row = rows[t], *out = after[t].data + place;
    const Vec weight = row[0], lead = row[j], weighted = weight * lead;
    const Vec old_pivot = rows.fades ? pivot * rows.fades[t] : pivot;
    pivot = mul_add(weighted, lead, old_pivot);
    out[0] = pivot;
    if (width == 0) continue;
    const VecMask active = weighted != 0.0;
    const Vec inverse = 1.0 / pivot;
    const Vec cosine = select(active, old_pivot * inverse, splat(1)), sine = keep(active, weighted * inverse);
    row[0] = weight * cosine;
    for (Index c = 0; c < width; ++c) {
      const Vec value = row[j + 1 + c];
      row[j + 1 + c] = mul_add(-lead, top[c], value);
      top[c] = mul_add(cosine, top[c], sine * value);
      out[1 + c] = top[c];
    }
  }
}

// What is still to be taken into a merged triangle, as rows [weight, X, y]. Column j finds 2 j - 1 and adds two.
struct Leftovers {
  Vec* data;
  Index size;

  Vec* of(Index triangle) const { return data + triangle * root_free_scratch(size); }
};

// The column of ones: Chan's update of the means, which leaves their difference as a row.
template <class Width>
MANYFIT_INLINE void merge_ones(TriangleRun triangles, Index count, const Vec* const* others, const Vec* fades,
                               Leftovers leftovers, Prefetch& prefetch, Width width) {
  const Index shift_place = triangles[0].entries() + 1;
  const std::intptr_t* lines = prefetch.take(kLinesPerMergeStep * count);
  for (Index t = 0; t < count; ++t) {
    for (int i = 0; i < kLinesPerMergeStep; ++i) prefetch_line(*lines++);
    Vec *own = triangles[t].data, *left = leftovers.of(t);
    const Vec* other = others[t];
    const Vec own_weight = own[0], other_weight = fades ? other[0] * fades[t] : other[0];
    const Vec total = own_weight + other_weight, inverse = keep(total > 0.0, 1.0 / total);
    const VecMask heavier = other_weight > own_weight;
    const Vec step = select(heavier, -own_weight, other_weight) * inverse;
    own[0] = total;
    left[0] = own_weight * (other_weight * inverse);
    for (Index c = 0; c < width; ++c) {
      const Vec own_shift = own[shift_place + c], other_shift = other[shift_place + c];
      const Vec own_offset = own[1 + c], other_offset = other[1 + c];
      const Vec difference = (other_shift - own_shift) + (other_offset - own_offset);
      left[1 + c] = difference;
      own[1 + c] = mul_add(step, difference, select(heavier, other_offset, own_offset));
      own[shift_place + c] = select(heavier, other_shift, own_shift);
    }
  }
}

// Column j, by a step of modified Gram-Schmidt on row j of both triangles and the leftovers.
template <class Width>
MANYFIT_INLINE void merge_column(TriangleRun triangles, Index count, const Vec* const* others, const Vec* fades,
                                 Leftovers leftovers, Index j, Prefetch& prefetch, Width width) {
  const Index size = triangles.size, place = diagonal_place(size, j);
  const std::intptr_t* lines = prefetch.take(kLinesPerMergeStep * count);
  for (Index t = 0; t < count; ++t) {
    for (int i = 0; i < kLinesPerMergeStep; ++i) prefetch_line(*lines++);
    Vec *own = triangles[t].data + place, *first = leftovers.of(t), *end = first + (2 * j - 1) * size;
    const Vec* other = others[t] + place;
    const Vec own_weight = own[0], other_weight = fades ? other[0] * fades[t] : other[0];
    Vec pivot = own_weight + other_weight, top[kMostRootFreeSize];
    for (Index c = 0; c < width; ++c) top[c] = mul_add(own_weight, own[1 + c], other_weight * other[1 + c]);
    for (const Vec* row = first; row != end; row += size) {
      const Vec weighted = row[0] * row[j];
      pivot = mul_add(weighted, row[j], pivot);
      for (Index c = 0; c < width; ++c) top[c] = mul_add(weighted, row[j + 1 + c], top[c]);
    }
    own[0] = pivot;
    if (width == 0) continue;
    const Vec inverse = keep(pivot > 0.0, 1.0 / pivot);
    end[0] = own_weight;
    end[size] = other_weight;
    for (Index c = 0; c < width; ++c) {
      top[c] *= inverse;
      end[j + 1 + c] = own[1 + c] - top[c];
      end[size + j + 1 + c] = other[1 + c] - top[c];
      own[1 + c] = top[c];
    }
    for (Vec* row = first; row != end; row += size) {
      const Vec lead = row[j];
      for (Index c = 0; c < width; ++c) row[j + 1 + c] = mul_add(-lead, top[c], row[j + 1 + c]);
    }
  }
}

// Calls body(width), with the width as a compile-time constant if it is small.
template <class Body>
MANYFIT_INLINE void with_width(Index width, Body body) {
  if (width == 0) return body(std::integral_constant<Index, 0>{});
  if (width < 0 || width >= kMostRootFreeSize) __builtin_unreachable();
  with_size<kMostUnrolledWidth>(width, body);
}

}  // namespace

VecMask is_moderate_weight(Vec weight) {
  return (weight == 0.0) | ((weight >= kLeastModerate) & (weight <= kMostModerate));
}

void add_root_free_rows(const Vec* before, const RowRun& rows, const TriangleRun& after, bool even,
                        Prefetch& prefetch) {
  with_width(after.size - 1, [&](auto width) { eliminate_ones(before, rows, after, even, prefetch, width); });
  for (Index j = 1; j < after.size; ++j) {
    with_width(after.size - 1 - j, [&](auto width) { eliminate_column(before, rows, after, j, prefetch, width); });
  }
}

void merge_root_free(const TriangleRun& triangles, Index count, const Vec* const* others, const Vec* fades,
                     Vec* scratch, Prefetch& prefetch) {
  const Index size = triangles.size;
  const Leftovers leftovers{scratch, size};
  with_width(size - 1, [&](auto width) { merge_ones(triangles, count, others, fades, leftovers, prefetch, width); });
  for (Index j = 1; j < size; ++j) {
    with_width(size - 1 - j,
               [&](auto width) { merge_column(triangles, count, others, fades, leftovers, j, prefetch, width); });
  }
}

void centre_root_free(PackedTriangle<Index> triangle) {
  for (Index c = 1; c < triangle.size; ++c) {
    const Vec mean = triangle.shift()[c] + triangle[0][c];
    triangle[0][c] += triangle.shift()[c] - mean;
    triangle.shift()[c] = mean;
  }
}

VecMask unpack_roots(PackedTriangle<Index> from, Triangle<Vec>& to, bool decayed) {
  to.shift[0] = Vec{};
  to.nobs = from.nobs();
  to.log_weight = from.log_weight();
  return take_roots(
      from, decayed, [r = MatrixView<Vec>(to.r)](Index i, Index c, Vec value) { r[i][c] = value; },
      [shift = to.shift.get()](Index c, Vec value) { shift[c] = value; });
}

}  // namespace manyfit
