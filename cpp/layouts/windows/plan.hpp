// Cuts each series into stretches whose windows can be built without ever taking a row out.
//
//     low          split                 core_end   first          end
//      |-- suffix --|-- whole segments --|-- lead --|-- the windows' last rows --|
//
// Each window of a stretch starts at or before `split`. It is a suffix of [low, split), merged with a prefix that
// grows from the split on. A long window takes its whole segments from a tree. A stretch is decided by its first
// row and those before it, so no result depends on later rows, even in its rounding.
#pragma once

#include <vector>

#include "layouts/rows.hpp"
#include "runtime/job.hpp"
#include "runtime/table.hpp"

namespace manyfit {

struct Stretch {
  Index low, split, core_end, first, end;
  Index tree;  // of its series, if it has whole segments

  bool has_core() const { return split < core_end; }
};

// Node j of level l stands for segments [j 2^l, (j + 1) 2^l) of a series.
struct SegmentTree {
  Index start, segments;
  std::vector<Index> first_node;  // by level
};

class WindowPlan {
 public:
  WindowPlan(const Rows& rows, Job& job);

  // The nodes that make up a stretch's whole segments, each with its last place.
  void core_of(const Stretch& stretch, std::vector<std::pair<Index, Index>>& nodes) const;

  const Index segment;       // rows in one
  Table<Stretch> stretches;  // in an order that suits the lanes
  std::vector<SegmentTree> trees;
  Index nodes = 1;  // node 0 is empty
  Index longest_suffix = 0;

  // These bound the triangles that a thread keeps, and the length of a task.
  static constexpr Index kLongestSegment = 192, kMostSuffixSegments = 3, kMostStretchSegments = 4;
  static constexpr Index kMostStretchWindows = kMostStretchSegments * kLongestSegment;

 private:
  // A series, and the first place in it that has no stretch yet, with that place's row.
  struct Cursor {
    Index start, end, next, next_row, tree = -1;
  };

  void add_stretch(const Rows& rows, Cursor& series);
};

}  // namespace manyfit
