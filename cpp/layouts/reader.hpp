// Reads the caller's rows into blocks.
#pragma once

#include "layouts/lanes.hpp"
#include "triangle/block.hpp"

namespace manyfit {

class BlockReader {
 public:
  BlockReader(const Rows& rows, Index height);

  // Reads `span`, and lists the cache lines of `next`, if any, for the pass to prefetch.
  Block& read(const Span& span, const Span* next);

 private:
  void apply_gaps(const Span& span);
  void mark_missing(Index rows);
  void weigh_evenly(const Span& span);
  void weigh(const Span& span);
  void plan_prefetch(const Span& next);

  const Rows& rows_;
  Index height_;
  Matrix<Vec> values_;
  Buffer<Vec> weight_, gaps_;
  Buffer<std::intptr_t> lines_;
  Block block_;
};

}  // namespace manyfit
