// The sum of outer products that every meat is. A meat is (k, k), and only its upper half is filled.
#pragma once

#include "linalg/columns.hpp"
#include "runtime/prefetch.hpp"

namespace manyfit {

// Adds a[i]' a[i] for each of the rows. With a fit in each lane, the rows are added one by one, so the bits depend
// neither on how they are cut into calls nor on rows of zeros.
void add_outer_products(MatrixView<Vec> a, Index rows, Index k, Vec* meat, Prefetch& prefetch);

// The same where all the lanes hold rows of one fit.
void add_outer_products(MatrixView<Vec> a, Index rows, Index k, double* meat, Prefetch& prefetch);

// How many rows to collect for one call: they should stay in the first-level cache, and yet repay reading the meat.
inline Index outer_product_rows(Index k) {
  constexpr Index kBytes = 12'000, kLeast = 32, kMost = 128;
  return std::clamp<Index>(kBytes / ((k | 1) * static_cast<Index>(sizeof(Vec))), kLeast, kMost);
}

}  // namespace manyfit
