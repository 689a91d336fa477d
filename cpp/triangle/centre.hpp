// Shifts and weights rows on their way into a triangle.
#pragma once

#include "runtime/pool.hpp"
#include "triangle/block.hpp"

namespace manyfit {

// The shift moves to the running mean whenever the weight has grown fourfold. It is then always the mean of
// a quarter of the weight or more, so within two standard deviations of the final mean, with no pass ahead.
template <class V>
class Centring {
 public:
  explicit Centring(Index columns) : columns_(columns), memory_(2 * columns + kLanes) {}

  void reset() {
    weight_ = weight_at_move_ = V{};
    std::fill_n(peak(), columns_, V{});
  }

  // (columns,): the largest magnitude in each shifted, weighted column so far.
  V* peak() const { return memory_; }

  // Where a nonzero column is too large or too small to square.
  MANYFIT_INLINE static Mask<V> out_of_range(V peak) { return (peak > 1e100) | ((peak < 1e-100) & (peak > 0.0)); }

  // Turns the block into sqrt(w) * [1, X - shift, y - shift], with zeros for rows not in use, and returns where
  // any column is out of range. `state` holds the earlier rows, and gives their shift() and nobs(),
  // mean_share(c, 1 / weight) as their part of a shifted column's mean, and follow(steps, peak) for a new shift.
  template <class State>
  Mask<V> prepare(Block& block, State& state) {
    weight_ += pool<V>(block.total_weight);
    const Mask<V> moving = (weight_ > 4.0 * weight_at_move_) & (weight_ > 1e-300) & (weight_ < kInfinity);
    if (any(moving)) move_shift(block, state, moving);

    for_tiles<kTile>(1, columns_, [&](auto width, Index first) __attribute__((always_inline)) {
      shift_tile<width>(block, state.shift(), first);
    });
    peak()[0] = sqrt(min(weight_, splat<V>(1e308)));
    Mask<V> extreme{};
    for (Index c = 0; c < columns_; ++c) extreme |= out_of_range(peak()[c]);
    return extreme;
  }

 private:
  static constexpr int kTile = kRegisters == 32 ? 8 : 5;

  template <class State>
  void move_shift(Block& block, State& state, Mask<V> moving) {
    V* steps = memory_ + columns_;
    V* shift = state.shift();
    const V by_weight = 1.0 / weight_;
    for_tiles<kTile>(1, columns_, [&](auto width, Index first) __attribute__((always_inline)) {
      mean_tile<width>(block, shift, first, spread(by_weight), steps);
    });
    for (Index c = 1; c < columns_; ++c) {
      const V moved = select(moving, shift[c] + (steps[c] + state.mean_share(c, by_weight)), shift[c]);
      steps[c] = moved - shift[c];
      shift[c] = moved;
    }
    if (any(state.nobs() > 0.0)) state.follow(steps, peak());
    weight_at_move_ = select(moving, weight_, weight_at_move_);
  }

  template <int T>
  MANYFIT_INLINE static void mean_tile(Block& block, const V* shift, Index first, Vec by_weight, V* means) {
    const MatrixView<Vec> a = block.values;
    Prefetch prefetch = block.prefetch;
    Vec origin[T], sums[T] = {};
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) origin[t] = spread(shift[first + t]);
    for (Index i = 0, rows = block.rows; i < rows; ++i) {
      if (i & 1) prefetch.step();
      const Vec root = a[i][0], share = root * by_weight * root;
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) sums[t] = mul_add(share, keep(root > 0.0, a[i][first + t] - origin[t]), sums[t]);
    }
    pool_into(sums, means + first);
    block.prefetch = prefetch;
  }

  template <int T>
  MANYFIT_INLINE void shift_tile(Block& block, const V* shift, Index first) {
    const MatrixView<Vec> a = block.values;
    Prefetch prefetch = block.prefetch;
    Vec origin[T], largest[T];
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) {
      origin[t] = spread(shift[first + t]);
      largest[t] = spread(peak()[first + t]);
    }
    for (Index i = 0, rows = block.rows; i < rows; ++i) {
      prefetch.step();
      Vec* row = a[i];
      const Vec root = row[0];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        row[first + t] = keep(root > 0.0, (row[first + t] - origin[t]) * root);
        largest[t] = max(abs(row[first + t]), largest[t]);
      }
    }
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) peak()[first + t] = pool_max<V>(largest[t]);
    block.prefetch = prefetch;
  }

  Index columns_;
  Buffer<V> memory_;
  V weight_{}, weight_at_move_{};
};

}  // namespace manyfit
