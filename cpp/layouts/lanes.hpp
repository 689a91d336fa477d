// Which rows each lane holds.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/vec.hpp"

namespace manyfit {

// The rows of one block: in each lane a run of at most `height` places of the row order.
struct Span {
  Index batch[kLanes], start[kLanes], count[kLanes];
  Index shortest, longest;
};

// A sequence of blocks. Block t holds, in lane l, up to `height` of the left[l] - t * step places that follow
// start[l] + t * step.
struct Lanes {
  Index batch[kLanes], start[kLanes], left[kLanes];
  Index height, step, most_left = 0;

  // One fit per lane.
  Lanes(const Rows& rows, const Index* fits, Index block_height) : height(block_height), step(block_height) {
    for (int l = 0; l < kLanes; ++l) {
      batch[l] = fits[l] - rows.group_of(fits[l]) * rows.batch_size;
      start[l] = rows.start(fits[l]);
      left[l] = rows.count(fits[l]);
      most_left = std::max(most_left, left[l]);
    }
  }

  // Rows [begin, end) of one fit, dealt over the lanes.
  Lanes(const Rows& rows, Index fit, Index begin, Index end, Index block_height)
      : height(std::clamp<Index>(ceil_div(end - begin, kLanes), 1, block_height)),
        step(height * kLanes),
        most_left(end - begin) {
    for (int l = 0; l < kLanes; ++l) {
      batch[l] = fit - rows.group_of(fit) * rows.batch_size;
      start[l] = rows.start(fit) + begin + l * height;
      left[l] = most_left - l * height;
    }
  }

  // The block at offset t * step.
  Span span(Index offset) const {
    Span span;
    span.shortest = height;
    span.longest = 0;
    for (int l = 0; l < kLanes; ++l) {
      span.batch[l] = batch[l];
      span.count[l] = std::clamp<Index>(left[l] - offset, 0, height);
      span.start[l] = span.count[l] > 0 ? start[l] + offset : 0;
      span.shortest = std::min(span.shortest, span.count[l]);
      span.longest = std::max(span.longest, span.count[l]);
    }
    return span;
  }
};

}  // namespace manyfit
