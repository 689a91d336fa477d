// Stored triangles, in arrays that Python owns.
#pragma once

#include <atomic>

#include "runtime/index.hpp"

namespace manyfit {

struct TriangleStore {
  Index fits, size;
  double* design;      // (fits, design_width): R without y's column, row by row, then X's shifts
  double* response;    // (fits, response_width): y's column of R, the sum of log(w), y's shift
  std::int64_t* nobs;  // (fits,)

  // If not null, (fits,): each fit's row of `design`. Row 0 is that of a design that all the fits share, and writers
  // take further rows as they need them, for groups and for gaps, counting in `designs`.
  std::int64_t* design_of = nullptr;
  std::atomic<Index>* designs = nullptr;

  static constexpr Index design_width(Index size) { return size * (size - 1) / 2 + size - 2; }
  static constexpr Index response_width(Index size) { return size + 2; }
};

}  // namespace manyfit
