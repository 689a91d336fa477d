// Lists the memory that a span of rows takes, for prefetching.
#pragma once

#include "layouts/lanes.hpp"

namespace manyfit {

// Appends to `lines` an address in each cache line that gather would read, and returns the new end.
// It adds at most most_lines(operand, span.longest).
std::intptr_t* list_lines(const Rows& rows, const Operand& operand, const Span& span, std::intptr_t* lines);

inline Index most_lines(const Operand& operand, Index height) {
  return kLanes * (2 * height * (operand.columns + 1) + 2);
}

}  // namespace manyfit
