// The pass that builds triangles by Householder QR.
#pragma once

#include "linalg/blocked.hpp"
#include "linalg/householder.hpp"
#include "runtime/tuning.hpp"
#include "triangle/centre.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

template <class V>
class QrBuilder {
 public:
  QrBuilder(Index columns, Job& job)
      : triangle_(columns), centring_(columns), multiples_(columns + kLanes), dots_(columns + kLanes), job_(job) {}

  QrBuilder fork() const { return {triangle_.size, job_}; }
  Triangle<V>& triangle() { return triangle_; }

  void reset() {
    triangle_.clear();
    centring_.reset();
  }

  void add(Block& block) {
    centring_.place_shift(block, *this);
    triangle_.count_rows(pool<V>(block.used), pool<V>(block.log_weight));
    const Mask<V> extreme = reflect_ones(block);
    absorb(block.values, block.rows, 1, extreme, block.prefetch);
  }

  // Takes in the rows of another piece of the same fit.
  void merge(QrBuilder& other)
    requires(kWidth<V> == 1)
  {
    Triangle<V>& theirs = other.triangle_;
    if (theirs.nobs == 0) return;
    const Index size = triangle_.size, rows = ceil_div(size, kLanes);
    // The heavier piece's shift is the nearer to the joint mean.
    const bool keep_theirs = theirs.r[0][0] > triangle_.r[0][0];
    Centring<V>::move_shift(keep_theirs ? *this : other, (keep_theirs ? other : *this).shift(), multiples_, size);
    for (Index c = 0; c < size; ++c) {
      centring_.peak()[c] =
          std::max({centring_.peak()[c], other.centring_.peak()[c], abs(triangle_.r[0][c]), abs(theirs.r[0][c])});
    }
    Matrix<Vec> block(rows, size);
    for (Index i = 0; i < rows * kLanes; ++i) {
      for (Index c = 0; c < size; ++c) block[i / kLanes][c][i % kLanes] = i <= c ? theirs.r[i][c] : 0;
    }
    Prefetch nothing;
    absorb(block, rows, 0, true, nothing);
    triangle_.count_rows(theirs.nobs, theirs.log_weight);
  }

  // What Centring asks for.
  V* shift() { return triangle_.shift; }
  V mean(Index c) const { return triangle_.r[0][c] / triangle_.r[0][0]; }
  void follow(const V* steps) {
    V* top = triangle_.r[0];
    for (Index c = 1; c < triangle_.size; ++c) top[c] = mul_add(-top[0], steps[c], top[c]);
  }

 private:
  // The reflection of the first column, sqrt(w), adds a constant to each of the others before it is weighted.
  // So it needs no sweep of its own over the block; and it squares nothing, so it needs no scaling.
  // Returns where any of those columns is then out of range.
  MANYFIT_INLINE Mask<V> reflect_ones(Block& block) {
    V* top = triangle_.r[0];
    const V before = top[0], weight = pool<V>(block.total_weight);
    const Mask<V> active = weight > 0.0;
    top[0] = select(active, sqrt(mul_add(before, before, weight)), before);
    const V inv_diagonal = keep(active, 1.0 / top[0]), inv_sum = keep(active, 1.0 / (before + top[0]));
    const V decay = weight * inv_sum * inv_diagonal;
    const auto offset_of = [=](Index c, V sum) __attribute__((always_inline)) {
      const V entry = top[c];
      top[c] += mul_add(-entry, decay, sum);
      return -(entry + top[c]) * inv_sum;
    };
    if constexpr (kWidth<V> == 1) {
      if (triangle_.size > kWideColumns) {
        job_.for_ranges(triangle_.size - 1, Centring<V>::kColumnsAtOnce, [&, inv_diagonal](Index begin, Index end) {
          centring_.shift_columns(block, 1 + begin, end - begin, shift(), inv_diagonal, offset_of);
        });
        return centring_.any_out_of_range();
      }
    }
    centring_.weighted_sums(block, shift(), inv_diagonal, dots_);
    for (Index c = 1; c < triangle_.size; ++c) multiples_[c] = offset_of(c, dots_[c]);
    return centring_.shift_rows(block, shift(), multiples_, dots_);
  }

  // From column `first` on. dots_ holds that column's products, except where `extreme`.
  MANYFIT_INLINE void absorb(MatrixView<Vec> a, Index rows, Index first, Mask<V> extreme, Prefetch& prefetch) {
    const bool rescale = any(extreme);
    if (rescale) scale_columns(a, rows, first, true);
    const MatrixView<V> r = triangle_.r.corner(first, first);
    const Index columns = triangle_.size - first;
    if (kWidth<V> > 1 || triangle_.size < kBlockedColumns) {
      if (rescale) {
        // Summed in another order, so the other lanes must keep theirs.
        column_products<V>(a, rows, first, triangle_.size, multiples_, prefetch);
        for (Index c = first; c < triangle_.size; ++c) dots_[c] = select(extreme, multiples_[c], dots_[c]);
      }
      absorb_rows<V>(r, a.corner(0, first), rows, columns, dots_ + first, multiples_, prefetch);
    } else if constexpr (kWidth<V> == 1) {
      absorb_rows_blocked(r, a.corner(0, first), rows, columns, job_);
    }
    if (rescale) scale_columns(a, 0, first, false);
  }

  // Brings columns that are out of range to about 1, or back. Powers of two lose nothing.
  void scale_columns(MatrixView<Vec> a, Index rows, Index first, bool down) {
    for (Index c = first; c < triangle_.size; ++c) {
      const V peak = centring_.peak()[c];
      const Mask<V> extreme = Centring<V>::out_of_range(peak);
      if (!any(extreme)) continue;
      const V unit = select(extreme, binary_unit(peak), splat<V>(1)), factor = down ? unit_reciprocal(unit) : unit;
      for (Index i = first; i <= c; ++i) triangle_.r[i][c] *= factor;
      for (Index i = 0; i < rows; ++i) a[i][c] *= factor;
    }
  }

  Triangle<V> triangle_;
  Centring<V> centring_;
  Buffer<V> multiples_, dots_;
  Job& job_;
};

}  // namespace manyfit
