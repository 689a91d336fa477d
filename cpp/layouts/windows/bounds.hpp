// Which rows each window holds.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/job.hpp"

namespace manyfit {

struct TimeOrder {
  Index unsorted = -1;  // the first row whose time is before that of the row ahead of it in its series, if any
  bool has_ties = false;

  void note_unsorted(Index row) { unsorted = unsorted < 0 ? row : std::min(row, unsorted); }
};

// For each row, the first place of its window and its count of rows, later ones of equal time included.
TimeOrder window_bounds(const Groups& series, const Times& times, WindowSize window, std::int64_t* start,
                        std::int64_t* count, Job& job);

struct WarmUp {
  const std::uint16_t* status;  // (fits,), like the next two
  const std::int64_t* nobs;
  std::uint16_t* cleared;  // or null
  Index min_obs, coefficients;
};

// Counts the fits whose status only shows that their series has not yet filled its first window, and writes 0 for them
// in `cleared`.
Index clear_warm_up(const Rows& rows, const WarmUp& warm_up, Job& job);

// A checksum of all the values, weights and gaps.
std::uint64_t fingerprint(const Rows& rows, Job& job);

}  // namespace manyfit
