// Which rows each lane holds.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {

// The rows of one block: in each lane a run of places in the row order.
struct Span {
  VecIndex batch, start, count;
  VecIndex end;  // of the whole fit
  Index shortest, longest;
};

// A sequence of blocks. Block t holds, in each lane, up to `height` of the left - t * step places that follow
// start + t * step.
struct Lanes {
  VecIndex batch, start{}, left, fit_end{};
  Index height, step, least_left, most_left;

  // One fit per lane.
  Lanes(const Rows& rows, const Index* fits, Index block_height)
      : batch(load_indices(fits)),
        left(VecIndex{} + rows.rows),
        height(block_height),
        step(block_height),
        least_left(rows.rows),
        most_left(rows.rows) {
    if (!rows.groups.count) return;
    VecIndex group = batch;
    if (rows.batch_size > 1) group = per_lane([&](int l) { return rows.group_of(fits[l]); });
    batch -= group * rows.batch_size;
    start = per_lane([&](int l) { return rows.groups.start[group[l]]; });
    left = per_lane([&](int l) { return rows.groups.count[group[l]]; });
    fit_end = start + left;
    find_extremes();
  }

  // Any run of rows in each lane.
  Lanes(VecIndex positions, VecIndex first, VecIndex count, Index block_height)
      : batch(positions), start(first), left(count), height(block_height), step(block_height) {
    find_extremes();
  }

  // Rows [begin, end) of one fit, dealt over the lanes.
  Lanes(const Rows& rows, Index fit, Index begin, Index end, Index block_height)
      : batch(VecIndex{} + (fit - rows.group_of(fit) * rows.batch_size)),
        height(std::clamp<Index>(ceil_div(end - begin, kLanes), 1, block_height)),
        step(height * kLanes),
        least_left(end - begin - (kLanes - 1) * height),
        most_left(end - begin) {
    start = rows.start(fit) + begin + lane_numbers() * height;
    fit_end += rows.start(fit) + rows.count(fit);
    left = most_left - lane_numbers() * height;
  }

  // The block at offset t * step. A lane that has ended points at row 0, which exists.
  MANYFIT_INLINE Span span(Index offset) const {
    const VecIndex rest = left - offset;
    const VecMask has_rows = rest > 0;
    return {batch,
            (start + offset) & has_rows,
            (rest < height ? rest : height) & has_rows,
            fit_end,
            std::clamp<Index>(least_left - offset, 0, height),
            std::clamp<Index>(most_left - offset, 0, height)};
  }

 private:
  void find_extremes() {
    least_left = most_left = left[0];
    for (int l = 1; l < kLanes; ++l) {
      least_left = std::min<Index>(least_left, left[l]);
      most_left = std::max<Index>(most_left, left[l]);
    }
  }
};

}  // namespace manyfit
