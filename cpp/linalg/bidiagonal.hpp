// The SVD of an upper bidiagonal matrix by implicitly shifted QR (Golub and Kahan 1965).
#pragma once

#include "linalg/matrix.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// `diagonal` (size,) and `above` (size - 1,) have entries of about 1 or less. On return `diagonal` holds the
// singular values, descending, and the columns u[j] and v[j] have been multiplied by the singular vectors.
void bidiagonal_svd(double* diagonal, double* above, MatrixView<double> u, MatrixView<double> v, Index size, Job& job);

}  // namespace manyfit
