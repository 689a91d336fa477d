#include <utility>

#include "layouts/keys/grouping.hpp"
#include "runtime/table.hpp"

namespace manyfit {

void partition(const std::int32_t* codes, Index rows, Index groups, std::int64_t* order, std::int64_t* counts,
               Job& job) {
  constexpr Index kRowsPerCheck = 1 << 18;  // for Ctrl-C
  constexpr Index kAhead = 24;              // how many rows ahead to prefetch
  if (rows == 0) return;
  // Each part of the rows needs a counter per group.
  const Index parts = rows < kRowsPerCheck ? 1 : std::clamp<Index>(rows / (4 * groups), 1, job.threads());
  const Index part_rows = ceil_div(rows, parts);
  Table<std::int64_t> places(parts * groups);
  const auto for_each_row = [&](auto visit) {
    job.for_ranges(rows, part_rows, [&](Index begin, Index end) {
      std::int64_t* place = &places[begin / part_rows * groups];
      for (Index first = begin; first < end; first += kRowsPerCheck) {
        job.checkpoint();
        for (Index i = first, last = std::min(end, first + kRowsPerCheck); i < last; ++i) {
          __builtin_prefetch(place + codes[std::min(i + 2 * kAhead, end - 1)], 1);
          visit(place, i, std::min(i + kAhead, end - 1));
        }
      }
    });
  };

  for_each_row([&](std::int64_t* place, Index i, Index) { ++place[codes[i]]; });
  std::int64_t total = 0;
  for (Index group = 0; group < groups; ++group) {
    const std::int64_t before = total;
    for (Index part = 0; part < parts; ++part) {
      const std::int64_t count = std::exchange(places[part * groups + group], total);
      total += count;
    }
    counts[group] = total - before;
  }
  for_each_row([&](std::int64_t* place, Index i, Index ahead) {
    __builtin_prefetch(order + place[codes[ahead]], 1);
    order[place[codes[i]]++] = i;
  });
}

}  // namespace manyfit
