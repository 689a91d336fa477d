// Level-3 routes for one large matrix. Tiles are fixed, so the bits do not depend on the thread count.
#pragma once

#include "linalg/matrix.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// As absorb_rows<double>: every lane of `a` (rows, columns) is a row of the same matrix.
void absorb_rows_blocked(MatrixView<double> r, MatrixView<Vec> a, Index rows, Index columns, Job& job);

// Adds A'A to the upper half of `gram`, with `a` as above.
void add_gram_blocked(MatrixView<double> gram, MatrixView<Vec> a, Index rows, Index columns, Job& job);

// c (rows, columns) = a b, or a' b, over `inner` terms.
void multiply(MatrixView<double> c, MatrixView<double> a, bool transpose, MatrixView<double> b, Index rows, Index inner,
              Index columns, Job& job);

// As cholesky_upper<double>.
bool cholesky_upper_blocked(MatrixView<double> a, Index size, Job& job);

}  // namespace manyfit
