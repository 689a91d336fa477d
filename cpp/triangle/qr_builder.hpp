// The pass that builds triangles by Householder QR.
#pragma once

#include "linalg/blocked.hpp"
#include "linalg/householder.hpp"
#include "triangle/centre.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

template <class V>
class QrBuilder {
 public:
  QrBuilder(Index columns, Job& job)
      : triangle_(columns), centring_(columns), scratch_(absorb_scratch(columns)), job_(job) {}

  QrBuilder fork() const { return {triangle_.size, job_}; }
  Triangle<V>& triangle() { return triangle_; }

  void reset() {
    triangle_.clear();
    centring_.reset();
  }

  void add(Block& block) {
    const Mask<V> extreme = centring_.prepare(block, *this);
    triangle_.count_rows(pool<V>(block.used), pool<V>(block.log_weight));
    absorb(block.values, block.rows, any(extreme), block.prefetch);
  }

  // Takes in the rows of another piece of the same fit.
  void merge(QrBuilder& other)
    requires(kWidth<V> == 1)
  {
    Triangle<V>& theirs = other.triangle_;
    if (theirs.nobs == 0) return;
    const Index size = triangle_.size, rows = ceil_div(size, kLanes);
    V* peak = centring_.peak();
    // The heavier piece's shift is the nearer to the joint mean.
    QrBuilder& lighter = theirs.r[0][0] > triangle_.r[0][0] ? *this : other;
    const V* joint = (&lighter == this ? other : *this).shift();
    for (Index c = 0; c < size; ++c) {
      scratch_[c] = joint[c] - lighter.shift()[c];
      shift()[c] = joint[c];
      peak[c] = max(peak[c], other.centring_.peak()[c]);
    }
    lighter.follow(scratch_, peak);

    Matrix<Vec> block(rows, size);
    for (Index i = 0; i < rows * kLanes; ++i) {
      for (Index c = 0; c < size; ++c) block[i / kLanes][c][i % kLanes] = i <= c ? theirs.r[i][c] : 0;
    }
    Prefetch nothing;
    absorb(block, rows, true, nothing);
    triangle_.count_rows(theirs.nobs, theirs.log_weight);
  }

  // What Centring asks for.
  V* shift() { return triangle_.shift; }
  V nobs() const { return triangle_.nobs; }
  V mean_share(Index c, V by_weight) const { return triangle_.r[0][0] * by_weight * triangle_.r[0][c]; }
  void follow(const V* steps, V* peak) {
    V* top = triangle_.r[0];
    for (Index c = 1; c < triangle_.size; ++c) {
      top[c] = mul_add(-top[0], steps[c], top[c]);
      peak[c] = max(abs(top[c]), peak[c]);
    }
  }

 private:
  void absorb(MatrixView<Vec> a, Index rows, bool rescale, Prefetch& prefetch) {
    if (rescale) scale_columns(a, rows, true);
    if constexpr (kWidth<V> == 1) {
      if (triangle_.size >= kBlockedColumns) {
        absorb_rows_blocked(triangle_.r, a, rows, triangle_.size, job_);
      } else {
        absorb_rows<V>(triangle_.r, a, rows, triangle_.size, scratch_, prefetch);
      }
    } else {
      absorb_rows<V>(triangle_.r, a, rows, triangle_.size, scratch_, prefetch);
    }
    if (rescale) scale_columns(a, 0, false);
  }

  // Brings columns that are out of range to about 1, or back. Powers of two lose nothing.
  void scale_columns(MatrixView<Vec> a, Index rows, bool down) {
    for (Index c = 0; c < triangle_.size; ++c) {
      const V peak = centring_.peak()[c];
      const Mask<V> extreme = Centring<V>::out_of_range(peak);
      if (!any(extreme)) continue;
      const V unit = select(extreme, binary_unit(peak), splat<V>(1)), factor = down ? unit_reciprocal(unit) : unit;
      for (Index i = 0; i <= c; ++i) triangle_.r[i][c] *= factor;
      for (Index i = 0; i < rows; ++i) a[i][c] *= factor;
    }
  }

  Triangle<V> triangle_;
  Centring<V> centring_;
  Buffer<V> scratch_;
  Job& job_;
};

}  // namespace manyfit
