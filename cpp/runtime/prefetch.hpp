// Overlaps reading memory with arithmetic.
#pragma once

#include "runtime/vec.hpp"

namespace manyfit {

// Cache lines that the next block of rows will need. Inner loops ask for one per turn: a burst would fill the
// core's miss buffers and stall it. A loop works on a local copy, which stays in registers.
struct Prefetch {
  const char* const* next = nullptr;
  const char* const* end = nullptr;

  MANYFIT_INLINE void step() {
    if (next != end) __builtin_prefetch(*next++, 0, 2);
  }
  void drain() {
    while (next != end) step();
  }
};

}  // namespace manyfit
