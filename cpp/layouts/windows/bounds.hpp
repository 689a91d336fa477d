// Which rows each window holds.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// For each row, the first place of its window and its count of rows, later ones of equal time included.
// Returns the first row whose time is before that of the row ahead of it in its series, or -1.
Index window_bounds(const Groups& series, const Times& times, WindowSize window, std::int64_t* start,
                    std::int64_t* count, Job& job);

// A checksum of all the values, weights and gaps.
std::uint64_t fingerprint(const Rows& rows, Job& job);

}  // namespace manyfit
