// Triangles that outlive their rows: chunks are merged in, and can be taken out again.
#pragma once

#include "runtime/job.hpp"
#include "triangle/store.hpp"

namespace manyfit {

// In both, fit f of `chunk` goes with fit slots[f] of `held`, which is only read; the result replaces the chunk's.
void merge_triangles(const TriangleStore& held, const std::int64_t* slots, const TriangleStore& chunk, Job& job);

// `drift` (chunk.fits, size) is the root of the error that removals have left in each squared diagonal entry, and
// grows by this one's. No fit may lose more rows than it has.
void remove_triangles(const TriangleStore& held, const std::int64_t* slots, const TriangleStore& chunk, double* drift,
                      Job& job);

}  // namespace manyfit
