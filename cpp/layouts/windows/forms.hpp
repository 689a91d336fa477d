// The two forms that the triangles of windows take while they are built. Both have the layout of a PackedTriangle.
//
// A "fade" multiplies the weights of a row or a triangle. It is the decay to the power kFadePower, as the form holds
// weights or their roots. The methods leave nobs and log_weight to the caller, except for `join`.
#pragma once

#include "layouts/rows.hpp"
#include "triangle/block.hpp"
#include "triangle/root_free.hpp"

namespace manyfit {

// Quick, for rows of moderate size.
class RootFreeForm {
 public:
  static constexpr double kFadePower = 1;
  // Rows or windows at a time: enough to fill the pipelines, and few enough for the first-level cache.
  static constexpr Index kRun = 16;

  explicit RootFreeForm(const Rows& rows)
      : size_(rows.size),
        weighted_(!rows.weights.empty()),
        decays_(rows.decays()),
        may_underflow_(may_underflow(rows)),
        scratch_(kRun * root_free_scratch(size_)),
        unjoined_(packed_length(size_)) {}

  // Whether a window is long enough for decay to take a weight out of the moderate range.
  static bool may_underflow(const Rows& rows) {
    constexpr double kMostModerateHalfLives = 100;
    return rows.window.real > kMostModerateHalfLives * rows.halflife;
  }

  static Vec decay_of(Vec fade) { return fade; }

  // Puts a row's weight first, in this form. An extreme one must spoil the triangle.
  void weigh(Block& block, Index i) const {
    if (!weighted_) return;
    const Vec weight = max(block.weight[i], Vec{});
    block.values[i][0] = select(is_moderate_weight(weight), weight, splat(kNaN));
  }

  // A weight never fades to nothing, since its row may hold an extreme value.
  static Vec faded(Vec weight, Vec fade) {
    constexpr double kLeastWeight = 1e-300;
    return keep(weight != 0.0, max(splat(kLeastWeight), weight * fade));
  }

  void add_rows(const Vec* before, const RowRun& rows, const TriangleRun& after, Prefetch& prefetch) const {
    add_root_free_rows(before, rows, after, !weighted_ && !decays_, prefetch);
  }

  void merge(const TriangleRun& triangles, Index count, const Vec* const* others, const Vec* fades,
             Prefetch& prefetch) const {
    merge_root_free(triangles, count, others, fades, scratch_, prefetch);
  }

  void discount(PackedTriangle<Index> triangle, Vec fade) const {
    for (Index j = 0; j < size_; ++j) triangle[j][j] *= fade;
    triangle.log_weight() *= fade;
  }

  // Merges into a triangle that will be merged again. An empty `other` changes no bit.
  void join(PackedTriangle<Index> triangle, PackedTriangle<Index> other) const {
    std::copy_n(triangle.data, triangle.length(), unjoined_.get());
    Prefetch nothing;
    merge({triangle.data, size_, 0}, 1, &other.data, nullptr, nothing);
    centre_root_free(triangle);
    triangle.nobs() += other.nobs();
    triangle.log_weight() += other.log_weight();
    const VecMask empty = other.nobs() == 0.0;
    for (Index i = 0; i < triangle.length(); ++i) triangle.data[i] = select(empty, unjoined_[i], triangle.data[i]);
  }

  // Returns the lanes in which `to` is sound.
  VecMask unpack(PackedTriangle<Index> from, Triangle<Vec>& to) const { return unpack_roots(from, to, may_underflow_); }

 private:
  Index size_;
  bool weighted_, decays_, may_underflow_;
  Buffer<Vec> scratch_, unjoined_;
};

// For any rows, and triangles of any size.
class ScaledForm {
 public:
  static constexpr double kFadePower = 0.5;
  static constexpr Index kRun = 1;

  explicit ScaledForm(const Rows& rows) : size_(rows.size), decays_(rows.decays()), spare_(packed_length(size_)) {}

  static Vec decay_of(Vec fade) { return fade * fade; }
  void weigh(Block&, Index) const {}
  static Vec faded(Vec root_weight, Vec fade) { return root_weight * fade; }

  void add_rows(const Vec* before, const RowRun& rows, const TriangleRun& after, Prefetch& prefetch) const {
    prefetch.fetch(size_);
    const PackedTriangle<Index> triangle = after[0];
    if (triangle.data != before) std::copy_n(before, triangle.entries() + size_, triangle.data);
    if (rows.fades) scale(triangle, *rows.fades);
    add_row_to(triangle, rows[0]);
  }

  void merge(const TriangleRun& triangles, Index, const Vec* const* others, const Vec* fades, Prefetch&) const {
    const PackedTriangle<Index> other{spare_, size_};
    other.copy(*others);
    other.nobs() = other.log_weight() = Vec{};
    if (fades) scale(other, *fades);
    merge_into(triangles[0], other);
  }

  void discount(PackedTriangle<Index> triangle, Vec fade) const { triangle.discount(fade); }
  void join(PackedTriangle<Index> triangle, PackedTriangle<Index> other) const { merge_and_centre(triangle, other); }

  VecMask unpack(PackedTriangle<Index> from, Triangle<Vec>& to) const {
    // Entries that have decayed this far have lost their digits.
    if (const VecMask faded = from[0][0] < kLeastRootWeight; decays_ && any(faded)) {
      from.discount(keep(~faded, splat(1)));
    }
    from.unpack(to);
    return ~VecMask{};
  }

 private:
  static void scale(PackedTriangle<Index> triangle, Vec fade) {
    for (Index i = 0, entries = triangle.entries(); i < entries; ++i) triangle.data[i] *= fade;
  }

  Index size_;
  bool decays_;
  Buffer<Vec> spare_;
};

}  // namespace manyfit
