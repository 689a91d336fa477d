// Shifts and weights rows on their way into a triangle.
#pragma once

#include "linalg/householder.hpp"
#include "linalg/thresholds.hpp"
#include "triangle/block.hpp"

namespace manyfit {

// The shift starts as the first block's heaviest row, which costs no pass and leaves a constant column
// exactly 0. It moves to the running mean whenever the weight has grown fourfold, and to any row that
// outweighs all before it. So it always stands for a fair share of the weight, and lies within a few standard
// deviations of the mean.
//
// A `State` holds the earlier rows. It has shift(), mean(c) of a shifted column, and follow(steps) for a
// move.
template <class V>
class Centring {
 public:
  explicit Centring(Index columns) : columns_(columns), memory_(3 * columns) {}

  void reset() {
    weight_ = weight_at_move_ = V{};
    for (Index c = 0; c < columns_; ++c) peak()[c] = V{};
  }

  // (columns,): the largest magnitude in each shifted, weighted column so far.
  V* peak() const { return memory_; }

  // Where a nonzero column is too large or too small to square.
  MANYFIT_INLINE static Mask<V> out_of_range(V peak) {
    return (peak > kLargestToSquare) | ((peak < kSmallestToSquare) & (peak > 0.0));
  }

  template <class State>
  static void move_shift(State& state, const V* target, V* steps, Index columns) {
    for (Index c = 1; c < columns; ++c) steps[c] = target[c] - std::exchange(state.shift()[c], target[c]);
    state.follow(steps);
  }

  // Settles the shift for this block, and clears the rows that are not in use if they may not be finite.
  template <class State>
  MANYFIT_INLINE void place_shift(Block& block, State& state) {
    if (!block.finite) clear_unused(block);
    const V heaviest = pool_max<V>(block.heaviest);
    const Mask<V> has_rows = heaviest > 0.0;
    const Mask<V> to_row = has_rows & (heaviest * heaviest >= weight_);
    const Mask<V> to_mean = has_rows & invert(to_row) & (weight_ > kGrowthPerMove * weight_at_move_);
    if (!any(weight_ > 0.0)) {
      copy_heaviest_row(block, heaviest, to_row, state.shift());
    } else if (any(to_row | to_mean)) {
      V *target = memory_ + columns_, *shift = state.shift();
      for (Index c = 1; c < columns_; ++c) target[c] = select(to_mean, shift[c] + state.mean(c), shift[c]);
      copy_heaviest_row(block, heaviest, to_row, target);
      move_shift(state, target, target + columns_, columns_);
    }
    weight_at_move_ = select(to_row, heaviest * heaviest, select(to_mean, weight_, weight_at_move_));
    weight_ += pool<V>(block.total_weight);
    peak()[0] = max(heaviest, peak()[0]);
  }

  // sums[c] = factor * sum of w * (column c - shift[c]).
  MANYFIT_INLINE void weighted_sums(Block& block, const V* shift, V factor, V* sums) const {
    for_tiles<kColumnTile>(1, columns_, [&](auto width, Index first) __attribute__((always_inline)) {
      constexpr int T = width;
      Vec origin[T];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) origin[t] = spread(shift[first + t]);
      sum_over_rows<T>(block.values.corner(0, first), block.rows, sums + first, block.prefetch,
                       [&](Vec* row, Vec* partial) __attribute__((always_inline)) {
                         const Vec share = row[-first] * factor * row[-first];
                         MANYFIT_UNROLL
                         for (int t = 0; t < T; ++t) partial[t] = mul_add(share, row[t] - origin[t], partial[t]);
                       });
    });
  }

  // Turns column c into sqrt(w) * (column - shift[c] + offset[c]), and dots[c] into its product with
  // column 1. Returns where any column is out of range.
  MANYFIT_INLINE Mask<V> shift_rows(Block& block, const V* shift, const V* offset, V* dots) {
    for_tiles<kShiftTile>(1, columns_, [&](auto width, Index first) __attribute__((always_inline)) {
      shift_tile<width>(block, first, shift + first, offset + first, dots + first);
    });
    return any_out_of_range();
  }

  MANYFIT_INLINE Mask<V> any_out_of_range() const {
    Mask<V> extreme{};
    for (Index c = 1; c < columns_; ++c) extreme |= out_of_range(peak()[c]);
    return extreme;
  }

  // Both steps for a few columns of one wide fit, row by row, while they are in the cache. offset_of(c, sum) makes a
  // column's offset from its weighted sum. Threads may take different columns at once.
  static constexpr Index kColumnsAtOnce = 32;
  template <class Offset>
  void shift_columns(const Block& block, Index first, Index count, const double* shift, double factor,
                     Offset offset_of) {
    Vec sums[kColumnsAtOnce] = {}, offsets[kColumnsAtOnce], largest[kColumnsAtOnce] = {};
    for (Index i = 0; i < block.rows; ++i) {
      const Vec *row = block.values[i], share = row[0] * factor * row[0];
      for (Index t = 0; t < count; ++t) sums[t] = mul_add(share, row[first + t] - shift[first + t], sums[t]);
    }
    for (Index t = 0; t < count; ++t) offsets[t] = splat(offset_of(first + t, pool<double>(sums[t])));
    for (Index i = 0; i < block.rows; ++i) {
      Vec* row = block.values[i] + first;
      const Vec root = block.values[i][0];
      for (Index t = 0; t < count; ++t) {
        row[t] = ((row[t] - shift[first + t]) + offsets[t]) * root;
        largest[t] = max_magnitude(row[t], largest[t]);
      }
    }
    for (Index t = 0; t < count; ++t) peak()[first + t] = max(pool_max<double>(largest[t]), peak()[first + t]);
  }

 private:
  static constexpr double kGrowthPerMove = 4;  // of the total weight, between moves of the shift to the mean
  static constexpr int kShiftTile = kRegisters == 32 ? 6 : 4;

  void clear_unused(Block& block) const {
    for (Index i = 0; i < block.rows; ++i) {
      Vec* row = block.values[i];
      const VecMask used = row[0] > 0.0;
      for (Index c = 1; c < columns_; ++c) row[c] = keep(used, row[c]);
    }
  }

  MANYFIT_INLINE void copy_heaviest_row(const Block& block, V heaviest, Mask<V> wanted, V* to) const {
    for (Index i = 0; i < block.rows && any(wanted); ++i) {
      const Vec* row = block.values[i];
      const VecMask found = row[0] == heaviest;
      if constexpr (kWidth<V> > 1) {
        if (!any(found & wanted)) continue;
        for (Index c = 1; c < columns_; ++c) to[c] = select(found & wanted, row[c], to[c]);
        wanted &= ~found;
      } else if (any(found)) {
        int l = 0;
        while (!found[l]) ++l;
        for (Index c = 1; c < columns_; ++c) to[c] = row[c][l];
        return;
      }
    }
  }

  template <int T>
  MANYFIT_INLINE void shift_tile(Block& block, Index first, const V* shift, const V* offset, V* dots) {
    Vec origin[T], added[T], largest[T];
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) {
      origin[t] = spread(shift[t]);
      added[t] = spread(offset[t]);
      largest[t] = spread(peak()[first + t]);
    }
    sum_over_rows<T>(block.values.corner(0, first), block.rows, dots, block.prefetch,
                     [&](Vec* row, Vec* sums) __attribute__((always_inline)) {
                       const Vec root = row[-first];
                       Vec values[T];
                       MANYFIT_UNROLL
                       for (int t = 0; t < T; ++t) row[t] = values[t] = ((row[t] - origin[t]) + added[t]) * root;
                       const Vec leading = row[1 - first];
                       MANYFIT_UNROLL
                       for (int t = 0; t < T; ++t) {
                         largest[t] = max_magnitude(values[t], largest[t]);
                         sums[t] = mul_add(leading, values[t], sums[t]);
                       }
                     });
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) peak()[first + t] = pool_max<V>(largest[t]);
  }

  Index columns_;
  Buffer<V> memory_;
  V weight_{}, weight_at_move_{};
};

}  // namespace manyfit
