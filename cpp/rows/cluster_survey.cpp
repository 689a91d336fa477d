#include "rows/cluster_survey.hpp"

#include <numeric>
#include <stdexcept>

#include "runtime/table.hpp"

namespace manyfit {
namespace {

constexpr Index kSurveyedRowsPerTask = 1 << 16;

// Whether the keys never fall, leaving aside missing ones; and whether they always rise.
struct KeyTrend {
  bool sorted = true, distinct = true;
};

KeyTrend trend_of(ClusterCodes codes, Index count, Job& job) {
  struct Range {
    std::int64_t first = -1, last = -1;
  };
  std::vector<Range> ranges(ceil_div(count, kSurveyedRowsPerTask));
  std::atomic<bool> sorted{true}, distinct{true};
  job.for_ranges(count, kSurveyedRowsPerTask, [&](Index begin, Index end) {
    if (!sorted) return;
    Index known = begin;
    while (known < end && codes.key(known) < 0) ++known;
    if (known == end) return;
    std::int64_t last = codes.key(known);
    bool falls = false, repeats = false;
    for (Index i = known + 1; i < end; ++i) {
      const std::int64_t key = codes.key(i);
      falls |= (key >= 0) & (key < last);
      repeats |= key == last;
      last = std::max(last, key);
    }
    ranges[begin / kSurveyedRowsPerTask] = {codes.key(known), last};
    if (falls) sorted = false;
    if (repeats) distinct = false;
  });
  KeyTrend trend{sorted, distinct};
  std::int64_t last = -1;
  for (const Range& range : ranges) {
    if (range.first < 0) continue;
    trend.sorted &= range.first >= last;
    trend.distinct &= range.first > last;
    last = range.last;
  }
  return trend;
}

Index count_codes(const std::int32_t* codes, Index count, Job& job) {
  std::vector<std::int32_t> highest(ceil_div(count, kSurveyedRowsPerTask) + 1, -1);
  job.for_ranges(count, kSurveyedRowsPerTask, [&](Index begin, Index end) {
    std::int32_t own = -1;
    for (Index i = begin; i < end; ++i) own = std::max(own, codes[i]);
    highest[begin / kSurveyedRowsPerTask] = own;
  });
  return Index{std::ranges::max(highest)} + 1;
}

// Calls visit(row, first code, second code) for the rows that have both labels, in order.
template <class Visit>
void for_each_labelled(ClusterCodes codes, Index count, Job& job, Visit visit) {
  for (Index begin = 0; begin < count; begin += kSurveyedRowsPerTask) {
    job.checkpoint();
    for (Index i = begin, end = std::min(count, begin + kSurveyedRowsPerTask); i < end; ++i) {
      if ((codes.first[i] | codes.second[i]) >= 0) visit(i, codes.first[i], codes.second[i]);
    }
  }
}

// Whether no cell of a table of `height` by `width` has two rows.
bool cells_are_distinct(ClusterCodes codes, Index count, Index height, Index width, Job& job) {
  Table<std::uint64_t> seen(height * width / 64 + 1);
  std::uint64_t repeats = 0;
  for_each_labelled(codes, count, job, [&, words = seen.data()](Index, Index first, Index second) {
    const auto cell = static_cast<std::uint64_t>(first * width + second);
    const std::uint64_t bit = std::uint64_t{1} << cell % 64;
    repeats |= words[cell / 64] & bit;
    words[cell / 64] |= bit;
  });
  return repeats == 0;
}

}  // namespace

void ClusterSurvey::update(const Rows& rows, Index fit, const std::vector<ClusterCodes>& terms, Job& job) {
  if (group_ == rows.group_of(fit)) return;
  group_ = rows.group_of(fit);
  const Index count = rows.count(fit);
  layouts.clear();
  for (Index way = 0; way < std::min<Index>(std::ssize(terms), 2); ++way) {
    ClusterLayout layout{ClusterLayout::kScattered, terms[way], 0};
    if (rows.groups.count) {
      numbers_[way] = Buffer<std::int32_t>(count);
      layout.codes = {numbers_[way]};
      layout.clusters = ClusterNumbers().assign(rows, fit, terms[way], numbers_[way], job);
    } else {
      layout.clusters = count_codes(layout.codes.first, count, job);
    }
    const KeyTrend trend = trend_of(layout.codes, count, job);
    if (trend.sorted) layout.kind = trend.distinct ? ClusterLayout::kAlone : ClusterLayout::kRuns;
    layouts.push_back(layout);
  }
  if (terms.size() > 1) layouts.push_back(survey_cells(count, job));
}

// In a panel, each cell of the two ways has one row. That is found without numbering the cells.
ClusterLayout ClusterSurvey::survey_cells(Index count, Job& job) {
  // A bit for each cell of the whole table may take as much memory as a code for each row.
  constexpr Index kMostCellsPerRow = 32;
  const ClusterCodes codes{layouts[0].codes.first, layouts[1].codes.first}, swapped{codes.second, codes.first};
  for (const ClusterCodes order : {codes, swapped}) {
    const KeyTrend trend = trend_of(order, count, job);
    if (trend.sorted) return {trend.distinct ? ClusterLayout::kAlone : ClusterLayout::kRuns, order, 0};
  }
  const Index height = layouts[0].clusters, width = layouts[1].clusters, cells = height * width;
  if (cells >= count / 2 && cells <= kMostCellsPerRow * count && cells_are_distinct(codes, count, height, width, job)) {
    return {ClusterLayout::kAlone, codes, 0};
  }
  const Index shared = number_shared_cells(count, job);
  return {shared > 0 ? ClusterLayout::kScattered : ClusterLayout::kAlone, {cells_}, shared};
}

// Fills `cells_`, with -1 for a row that has a cell to itself, and returns how many numbers it gave out.
Index ClusterSurvey::number_shared_cells(Index count, Job& job) {
  // A table with so many rows for each cell is mostly full, so it may as well be numbered whole.
  constexpr Index kLeastRowsPerCell = 8;
  if (count > std::numeric_limits<std::int32_t>::max()) {
    throw std::length_error("two ways of clusters need sorted labels in a fit of over 2**31 - 1 rows");
  }
  const ClusterCodes codes{layouts[0].codes.first, layouts[1].codes.first};
  const Index height = layouts[0].clusters, width = layouts[1].clusters;
  cells_ = Buffer<std::int32_t>(count);
  std::int32_t* cells = cells_;
  std::fill_n(cells, count, -1);
  if (height * width * kLeastRowsPerCell <= count) {
    for_each_labelled(codes, count, job, [&](Index i, Index first, Index second) {
      cells[i] = static_cast<std::int32_t>(first * width + second);
    });
    return height * width;
  }

  // Sorts the rows by their first code. Among those of one code, equal second codes then meet in a table of one row.
  struct Entry {
    std::int32_t row, second;
  };
  Table<std::int32_t> ends(height + 1);
  for_each_labelled(codes, count, job, [&](Index, Index first, Index) { ++ends[first + 1]; });
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  const Buffer<Entry> entries(ends.back());
  for_each_labelled(codes, count, job, [&](Index i, Index first, std::int32_t second) {
    entries[ends[first]++] = {static_cast<std::int32_t>(i), second};
  });
  struct Cell {
    std::int32_t entry = -1, number = -1;  // its first entry, which is stale if it belongs to an earlier code
  };
  Table<Cell> table(width);
  std::int32_t shared = 0;
  for (std::int32_t first = 0, at = 0; first < height; ++first) {
    for (const std::int32_t begin = at; at < ends[first]; ++at) {
      if (at % kSurveyedRowsPerTask == 0) job.checkpoint();
      Cell& cell = table[entries[at].second];
      if (cell.entry < begin) {
        cell = {at, -1};
        continue;
      }
      if (cell.number < 0) {
        cell.number = shared++;
        cells[entries[cell.entry].row] = cell.number;
      }
      cells[entries[at].row] = cell.number;
    }
  }
  return shared;
}

}  // namespace manyfit
