// Two symmetric matrices made diagonal together. It names none of Eigen's types, so that any level can call it.
#pragma once

#include "runtime/index.hpp"

namespace manyfit {

// Writes rows c[j] for which c[i] b c[j]' is the identity and c[i] a c[j]' is diagonal. Each matrix is (size, size),
// and b is positive definite and well conditioned.
void diagonalise_pencil(const double* a, const double* b, Index size, double* c);

}  // namespace manyfit
