// Overlaps reading memory with arithmetic.
#pragma once

#include "runtime/vec.hpp"

namespace manyfit {

MANYFIT_INLINE void prefetch_line(std::intptr_t address) { __builtin_prefetch(reinterpret_cast<void*>(address), 0, 2); }

// Cache lines that the next block of rows will need. Loops over rows ask for one per turn, since a burst
// would fill the core's miss buffers and stall it.
class Prefetch {
 public:
  static constexpr Index kMostRows = 512;

  // `lines` is followed by as many more addresses as a block has rows, so that loops need not test for the
  // end.
  Prefetch(const std::intptr_t* lines, const std::intptr_t* end) : next_(lines), end_(end) {}
  Prefetch() = default;

  // The lines for one loop of `rows` <= kMostRows turns.
  MANYFIT_INLINE const std::intptr_t* take(Index rows) {
    return next_ < end_ ? std::exchange(next_, next_ + rows) : idle_.lines;
  }

  // Asks for a few at once.
  MANYFIT_INLINE void fetch(Index count) {
    const std::intptr_t *line = next_, *stop = next_ + std::min(count, end_ - next_);
    for (; line < stop; ++line) prefetch_line(*line);
    next_ = line;
  }

  void drain() { fetch(end_ - next_); }

 private:
  // Points at itself: a prefetch of a line that is in cache costs next to nothing.
  static inline const struct Idle {
    std::intptr_t lines[kMostRows];
    Idle() { std::fill_n(lines, kMostRows, reinterpret_cast<std::intptr_t>(lines)); }
  } idle_;

  const std::intptr_t *next_ = nullptr, *end_ = nullptr;
};

}  // namespace manyfit
