// Sizes chosen for speed. These, and the tile and batch sizes that single kernels keep for themselves, were tuned on a
// 2 GHz Xeon with AVX-512. Those that choose a route or cut up a sum also decide the last bits of the results.
#pragma once

#include "runtime/index.hpp"

namespace manyfit {

// A block of rows takes about this much memory, so that it stays in the first-level cache.
inline constexpr Index kBlockBytes = 24'000;
// A block's height, in vectors, is a multiple of kBlockHeightStep and at most kMostBlockHeight.
inline constexpr Index kBlockHeightStep = 8, kMostBlockHeight = 64;

// From this many columns of [1 X y], one fit's blocks are tall and go through matrix products.
inline constexpr Index kBlockedColumns = 192;
// The rows in such a block, and in one of over kWideColumns.
inline constexpr Index kBlockedRows = 512, kWideColumns = 400, kWideBlockedRows = 1024;

// The largest square matrix whose SVD is by Jacobi rotations rather than bidiagonalisation.
inline constexpr Index kMostJacobiColumns = 48;
// In manyfit.linalg, a matrix that needs more values of scratch than this gets all the lanes rather than one.
inline constexpr Index kMostLaneMatrixValues = 8192;

// The work in one task: enough to repay handing it out, and little enough to balance threads and notice Ctrl-C. Each is
// divided, where it is used, by a rough cost of one item.
inline constexpr Index kColumnsPerTask = 192;        // of a trailing matrix, in a matrix product
inline constexpr Index kEntriesPerTask = 1 << 18;    // of a trailing matrix, in a sweep with a vector
inline constexpr Index kTailAreasPerTask = 8192;     // p-values
inline constexpr Index kMatrixTaskCost = 1'000'000;  // factoring small matrices
inline constexpr Index kMergeTaskCost = 2'000'000;   // merging or downdating triangles
inline constexpr Index kWhitenTaskCost = 4'000'000;  // whitening by a given covariance
inline constexpr Index kStreamTaskCost = 6'400'000;  // multiplying columns into a shared design
inline constexpr Index kKeysPerTask = 1 << 15;       // reading chosen group keys
inline constexpr Index kSeriesPerTask = 64;          // finding the bounds of windows

// Columns or rows of a factorisation between two checks for Ctrl-C, each of which reads the clock.
inline constexpr Index kStepsPerCheckpoint = 64;

}  // namespace manyfit
