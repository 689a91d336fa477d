#include "layouts/windows/plan.hpp"

#include <bit>
#include <utility>

namespace manyfit {

// A segment's rows times size^2. Each row of a suffix keeps a triangle, so wide fits get short segments to stay in
// cache.
constexpr Index kSegmentEntries = 8192, kShortestSegment = 16, kLongestSegment = 96;

WindowPlan::WindowPlan(const Rows& rows)
    : segment(std::clamp<Index>(kSegmentEntries / (rows.size * rows.size), kShortestSegment, kLongestSegment)) {
  const auto low_at = [&](Index place) { return rows.groups.start[rows.row_at(place)]; };
  for (Index series = 0; series < rows.series->size; ++series) {
    const Index start = rows.series->start[series], end = start + rows.series->count[series];
    const auto boundary_before = [&](Index place) { return start + (place - start) / segment * segment; };
    Index covered = start;
    for (Index first = start; first < end; first = stretches.back().end) {
      Stretch stretch{low_at(first), first, first, first, first, std::ssize(trees)};
      if (first - stretch.low > 3 * segment) {
        stretch.split = boundary_before(stretch.low + 2 * segment);
        covered = stretch.core_end = boundary_before(first);
      }
      const Index limit = std::min(end, boundary_before(first) + 4 * segment);
      while (stretch.end < limit && low_at(stretch.end) <= stretch.split) ++stretch.end;
      longest_suffix = std::max(longest_suffix, stretch.split - stretch.low);
      stretches.push_back(stretch);
    }
    if (covered == start) continue;
    SegmentTree& tree = trees.emplace_back(SegmentTree{start, (covered - start) / segment, {}});
    for (Index count = tree.segments; count > 0; count /= 2)
      tree.first_node.push_back(std::exchange(nodes, nodes + count));
  }
}

void WindowPlan::core_of(const Stretch& stretch, std::vector<std::pair<Index, Index>>& found) const {
  found.clear();
  if (stretch.split == stretch.core_end) return;
  const SegmentTree& tree = trees[stretch.tree];
  const std::size_t end = (stretch.core_end - tree.start) / segment;
  for (std::size_t at = (stretch.split - tree.start) / segment; at < end;) {
    const int level = std::min<int>(std::countr_zero(at), std::bit_width(end - at) - 1);
    const Index node = tree.first_node[level] + (at >> level);
    at += std::size_t{1} << level;
    found.emplace_back(node, tree.start + at * segment - 1);
  }
}

}  // namespace manyfit
