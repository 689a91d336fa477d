#include "layouts/locality.hpp"

#include <cstdlib>
#include <new>
#include <numeric>

#include "layouts/sorted_copy.hpp"

namespace manyfit {
namespace {

// With fewer rows in the mean group, sorting the groups could cost more than it saves.
constexpr Index kLeastRowsToSortGroups = 128;
// If this share of the groups follow a neighbour anyway, their own order is the better: sorting would move away those
// that start late.
constexpr double kMostlyInTurn = 0.7;
// Less data stays largely in the last-level cache.
constexpr Index kLeastCopiedBytes = 32 << 20;
// A sorted copy costs about as much as this many misses for each row, and for each cache line of records.
constexpr double kMissesPerCopiedRow = 0.5, kMissesPerCopiedLine = 2.5;
// Rows are taken to be shuffled if, for most of this many groups, the row after its middle one belongs neither to it
// nor to a group that is read within so many of it.
constexpr Index kSampledGroups = 64, kNearGroups = 16;

bool are_shuffled(const Groups& groups, FitList list) {
  const auto holds = [&](Index group, Index row) {
    const std::int64_t* first = groups.order + groups.start[group];
    return std::binary_search(first, first + groups.count[group], row);
  };
  Index lonely = 0;
  for (Index sample = 0; sample < kSampledGroups; ++sample) {
    const Index at = list.size * sample / kSampledGroups, group = list[at];
    if (groups.count[group] == 0) continue;
    const Index next_row = groups.order[groups.start[group] + groups.count[group] / 2] + 1;
    bool is_near = false;
    for (Index other = std::max<Index>(at - kNearGroups, 0); other < std::min(at + kNearGroups, list.size); ++other) {
      is_near = is_near || holds(list[other], next_row);
    }
    lonely += !is_near;
  }
  return 2 * lonely > kSampledGroups;
}

// The mean number of cache lines that so many bytes touch, where they start at any multiple of `step`.
double lines_touched(Index bytes, Index step) { return 1 + static_cast<double>(bytes - step) / kLineBytes; }

// The type of the records' values, if a copy would save misses and take no more memory than the rows do.
std::optional<Element> record_element(const Rows& rows) {
  Index bytes = 0;
  double lines = 0;
  bool all_floats = true;
  for (const auto* operands : {&rows.values, &rows.weights}) {
    for (const Operand& operand : *operands) {
      if (operand.chunks || operand.sparse || operand.gap_value == operand.gap_value) return std::nullopt;
      const Index size = operand.element.size, reach = (operand.columns - 1) * std::abs(operand.column_stride) + size;
      bytes += operand.columns * size;
      if (operand.row_stride != 0) lines += std::min(lines_touched(reach, size), static_cast<double>(operand.columns));
      all_floats &= operand.element.is_float();
    }
  }
  const Element element{'f', all_floats ? 4 : 8};
  const Index record = record_values(rows) * element.size;
  const double cost = kMissesPerCopiedRow + kMissesPerCopiedLine * static_cast<double>(record) / kLineBytes;
  if (record > bytes || record * rows.rows < kLeastCopiedBytes || cost >= lines) return std::nullopt;
  return element;
}

}  // namespace

std::vector<Index> groups_by_first_row(const Groups& groups) {
  if (!groups.order) return {};
  const Index rows = std::reduce(groups.count, groups.count + groups.size, Index{0});
  if (rows < kLeastRowsToSortGroups * groups.size) return {};
  const auto first_row = [&](Index group) { return groups.count[group] > 0 ? groups.order[groups.start[group]] : 0; };
  std::vector<std::pair<Index, Index>> entries(groups.size);
  for (Index group = 0; group < groups.size; ++group) entries[group] = {first_row(group), group};
  std::ranges::sort(entries);
  std::vector<Index> sorted(groups.size);
  Index in_turn = 0;
  for (Index at = 0; at < groups.size; ++at) {
    sorted[at] = entries[at].second;
    in_turn += at > 0 && sorted[at] > sorted[at - 1] && sorted[at] - sorted[at - 1] < kNearGroups;
  }
  if (kMostlyInTurn * static_cast<double>(groups.size) <= static_cast<double>(in_turn)) return {};
  return sorted;
}

ReadingOrder::ReadingOrder(const Rows& rows, FitList fits, Job& job) : given_(rows), fits_(fits) {
  const Groups& groups = rows.groups;
  const bool are_windows = rows.window.ticks > 0;
  if (!groups.order || are_windows || fits.listed || fits.size == 0 || !rows.batch_shape.empty()) return;
  listed_ = groups_by_first_row(groups);
  if (!listed_.empty()) fits_.listed = listed_.data();
  const auto element = record_element(rows);
  if (!element || !are_shuffled(groups, fits_)) return;
  Index rows_read = 0, places = 0;
  for (Index group = 0; group < groups.size; ++group) {
    rows_read += groups.count[group];
    places = std::max<Index>(places, groups.start[group] + groups.count[group]);
  }
  // A selection of fits may read few of the rows, or list them several times.
  if (2 * rows_read < rows.rows || places > rows.rows) return;
  try {
    records_ = Buffer<char>(places * record_values(rows) * element->size);
  } catch (const std::bad_alloc&) {
    return;  // the copy would only have saved time
  }
  copy_ = copy_in_order(rows, places, *element, records_, job);
  fits_ = fits;  // the groups' own order is now that of the memory
}

}  // namespace manyfit
