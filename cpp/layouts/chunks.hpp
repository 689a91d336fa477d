// Reads Arrow columns that are not one plain run of numbers: chunked, nullable, boolean or decimal.
#pragma once

#include "layouts/lanes.hpp"
#include "linalg/matrix.hpp"

namespace manyfit {

// The address of each lane's first value. `plain` tells whether the rest follow it, as numbers with no nulls.
VecIndex chunk_addresses(const Operand& operand, const Span& span, bool& plain);

// As gather, one value at a time, with NaN for nulls.
void gather_from_chunks(const Operand& operand, const Span& span, MatrixView<Vec> to);

}  // namespace manyfit
