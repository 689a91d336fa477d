// For passes that compare each row in use with the one before it.
#pragma once

#include "layouts/transfer.hpp"
#include "runtime/pool.hpp"

namespace manyfit {

// The time of each row of a span: from an operand, or with none its place. `to` has room for whole vectors of rows.
inline void read_times(const Rows& rows, const Operand* times, const Span& span, Vec* to) {
  if (times) {
    gather(rows, *times, span, {to, 1});
    return;
  }
  Vec place = per_lane<Vec>([&](int l) { return static_cast<double>(span.start[l]); });
  for (Index i = 0; i < span.longest; ++i, place += 1.0) to[i] = place;
}

// For whole numbers from 0 to 2^53.
inline VecMask is_odd(Vec number) {
  constexpr double kUnitSpacing = 0x1p52;  // from here on, the last bit of a double counts ones
  return (to_bits(select(number < kUnitSpacing, number + kUnitSpacing, number)) & 1) != 0;
}

// Remembers the last row in use from block to block. If `pooled`, the lanes hold one fit, whose rows run down the first
// lane of a block and then down the second.
class PreviousRows {
 public:
  PreviousRows(Index width, bool pooled) : width_(width), pooled_(pooled), last_(width) {}

  void reset() { std::fill_n(last_.get(), width_, splat(kNaN)); }

  // previous[i] = the last row before rows[i] that has a positive weight, or NaN if there is none.
  void lag(MatrixView<Vec> rows, const Vec* weights, Index count, MatrixView<Vec> previous) {
    for (int l = 1; pooled_ && l < kLanes; ++l) hand_on(rows, weights, count, l);
    for (Index c = 0; c < width_; ++c) {
      Vec last = last_[c];
      for (Index i = 0; i < count; ++i) {
        previous[i][c] = last;
        last = select(weights[i] > 0.0, rows[i][c], last);
      }
      last_[c] = pooled_ ? splat(last[kLanes - 1]) : last;
    }
  }

  // The last row so far; if pooled, in every lane.
  const Vec* last() const { return last_; }

 private:
  // Starts a lane from the last row of the lanes before it.
  void hand_on(MatrixView<Vec> rows, const Vec* weights, Index count, int to) {
    Index i = count - 1;
    while (i >= 0 && !(weights[i][to - 1] > 0)) --i;
    const Vec* from = i >= 0 ? rows[i] : last_.get();
    for (Index c = 0; c < width_; ++c) last_[c][to] = from[c][to - 1];
  }

  Index width_;
  bool pooled_;
  Buffer<Vec> last_;
};

}  // namespace manyfit
