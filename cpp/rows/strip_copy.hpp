// Copies a strip of responses that lie side by side, one row at a time, so that loops of arithmetic can take turns with
// it and hide the wait for memory.
#pragma once

#include "linalg/columns.hpp"
#include "runtime/prefetch.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {

// A strip has so many packets, each a vector of responses. Memory is slow in shorter runs, and a wider strip would not
// stay in the second-level cache with the next one.
inline constexpr Index kStripPackets = 8, kStripColumns = kStripPackets * kLanes;

struct StripCopy {
  static constexpr Index kRowsAhead = 6;  // that are prefetched: enough to cover the latency of memory

  std::intptr_t origin = 0;
  const Index* offsets =
      nullptr;  // (count + kRowsAhead,): of each row, in bytes; the last are of the strip that follows
  bool is_float = false;
  MatrixView<Vec> to;  // by packet
  Index row = 0, count = 0;

  // Where each response is contiguous instead, there is nothing to copy: a step fetches a line of each of the next few.
  VecIndex lines{};
  Index line_step = 0;

  // A loop over one packet's rows calls this once for every kStripPackets of them.
  MANYFIT_INLINE void step() {
    if (row < count) {
      if (is_float) {
        copy_row<float>();
      } else {
        copy_row<double>();
      }
    } else if (line_step != 0) {
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) prefetch_line(lines[l]);
      lines += line_step;
    }
  }

  void finish() {
    while (row < count) step();
  }

 private:
  template <class T>
  MANYFIT_INLINE void copy_row() {
    constexpr Index kSize = sizeof(T), kBytes = kStripColumns * kSize;
    // A line that the row shares with the strip before is in cache already.
    const std::intptr_t last_ahead = origin + offsets[row + kRowsAhead] + kBytes - 1;
    MANYFIT_UNROLL
    for (Index back = kBytes - kLineBytes; back >= 0; back -= kLineBytes) prefetch_line(last_ahead - back);
    const char* from = reinterpret_cast<const char*>(origin + offsets[row]);
    Vec* column = to.data + row++;
    const Index stride = to.stride;
    MANYFIT_UNROLL
    for (Index packet = 0; packet < kStripPackets; ++packet)
      column[packet * stride] = load<T>(from + packet * kLanes * kSize);
  }
};

}  // namespace manyfit
