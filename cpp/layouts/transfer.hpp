// Copies between strided arrays and blocks, by the fastest route that the strides allow.
#pragma once

#include "layouts/lanes.hpp"
#include "linalg/matrix.hpp"

namespace manyfit {

// to[i][c] = the operand's column c at row i of the span. Rows past a lane's count get 0. `to` has room
// for span.longest rounded up to kLanes rows. Returns a sum that is finite only if all the values are.
Vec gather(const Rows& rows, const Operand& operand, const Span& span, MatrixView<Vec> to);

// Its route for a sparse operand.
Vec gather_sparse(const Rows& rows, const Operand& operand, const Span& span, MatrixView<Vec> to);

// The reverse, into an array of doubles.
void scatter(const Rows& rows, const Operand& operand, const Span& span, MatrixView<Vec> from);

}  // namespace manyfit
