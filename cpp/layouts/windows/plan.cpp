#include "layouts/windows/plan.hpp"

#include <bit>
#include <ranges>
#include <span>
#include <utility>

#include "layouts/locality.hpp"
#include "runtime/vec.hpp"

namespace manyfit {
namespace {

// A segment's rows times size^2. Each row of a suffix keeps a triangle, so wide fits get short segments to stay in
// cache.
constexpr Index kSegmentEntries = 8192, kShortestSegment = 16;
// Interleaved series share cache lines, so they advance together, through bands of about this many rows of each.
constexpr Index kBandRowsPerSeries = 256;
// Sorting by length is local and coarse, so that the lanes still read rows that are near one another.
constexpr Index kStretchesSortedTogether = 256;
constexpr int kLengthClassBits = 3;

// The length with all but its leading bits cleared.
Index length_class(const Stretch& stretch) {
  const Index length = stretch.end - stretch.first;
  const int spare_bits = std::max(static_cast<int>(std::bit_width(std::size_t(length))) - kLengthClassBits, 0);
  return length >> spare_bits << spare_bits;
}

}  // namespace

WindowPlan::WindowPlan(const Rows& rows, Job& job)
    : segment(std::clamp<Index>(kSegmentEntries / (rows.size * rows.size), kShortestSegment, kLongestSegment)) {
  // The lanes get neighbouring series at the same stage, whose stretches tend to be alike.
  const Index together = rows.groups.order ? rows.series->size : kLanes;
  const Index band = rows.groups.order ? kBandRowsPerSeries * together : rows.rows;
  const std::vector<Index> listed = groups_by_first_row(*rows.series);
  std::vector<Cursor> cursors;
  for (Index first = 0; first < rows.series->size; first += together) {
    for (Index at = first; at < std::min(first + together, rows.series->size); ++at) {
      const Index series = listed.empty() ? at : listed[at];
      const Index start = rows.series->start[series], count = rows.series->count[series];
      if (count > 0) cursors.push_back({start, start + count, start, rows.row_at(start)});
    }
    for (Index band_end = band; !cursors.empty();) {
      const Index before = std::ssize(stretches);
      for (Cursor& cursor : cursors) {
        if (cursor.next_row < band_end) add_stretch(rows, cursor);
      }
      if (std::ssize(stretches) == before) band_end += band;
      std::erase_if(cursors, [](const Cursor& cursor) { return cursor.next == cursor.end; });
    }
  }
  for (SegmentTree& tree : trees) {
    for (Index count = tree.segments; count > 0; count /= 2) {
      tree.first_node.push_back(std::exchange(nodes, nodes + count));
    }
  }
  job.for_ranges(std::ssize(stretches), kStretchesSortedTogether * kStretchesSortedTogether,
                 [&](Index begin, Index end) {
                   for (; begin < end; begin += kStretchesSortedTogether) {
                     const std::span some(&stretches[begin], std::min(kStretchesSortedTogether, end - begin));
                     if (!std::ranges::is_sorted(some, {}, length_class))
                       std::ranges::stable_sort(some, {}, length_class);
                   }
                 });
}

void WindowPlan::add_stretch(const Rows& rows, Cursor& series) {
  const auto low_at = [&](Index place) -> Index {
    if (rows.times.any()) return rows.groups.start[rows.row_at(place)];
    return std::max(series.start, place - (rows.window.rows() - 1));
  };
  const auto boundary_before = [&](Index place) {
    return series.start + quotient(place - series.start, segment) * segment;
  };
  const Index first = series.next;
  Stretch stretch{low_at(first), first, first, first, first, series.tree};
  if (first - stretch.low > kMostSuffixSegments * segment) {
    stretch.split = rows.window.is_endless() ? stretch.low : boundary_before(stretch.low + 2 * segment);
    stretch.core_end = boundary_before(first);
    if (series.tree < 0) {
      stretch.tree = series.tree = std::ssize(trees);
      trees.push_back({series.start, 0, {}});
    }
    trees[series.tree].segments = quotient(first - series.start, segment);
  }
  const Index limit = std::min(series.end, boundary_before(first) + kMostStretchSegments * segment);
  if (rows.times.any()) {
    const auto places = std::views::iota(first, limit);
    const auto starts_by_split = [&](Index place) { return low_at(place) <= stretch.split; };
    stretch.end += std::ranges::partition_point(places, starts_by_split) - places.begin();
  } else {
    stretch.end = std::min(limit, stretch.split + rows.window.rows());
  }
  longest_suffix = std::max(longest_suffix, stretch.split - stretch.low);
  stretches.push_back(stretch);
  series.next = stretch.end;
  if (series.next < series.end) series.next_row = rows.row_at(series.next);
}

void WindowPlan::core_of(const Stretch& stretch, std::vector<std::pair<Index, Index>>& found) const {
  found.clear();
  if (!stretch.has_core()) return;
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
