#include "layouts/windows/bounds.hpp"

#include "layouts/passes.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {
namespace {

template <class TimeAt, class IsOutside>
Index bound_series(const Groups& series, Index group, TimeAt time_at, IsOutside is_outside, std::int64_t* start,
                   std::int64_t* count) {
  const auto row_at = [&](Index place) { return series.order ? series.order[place] : place; };
  Index low = series.start[group];
  for (Index place = low, end = low + series.count[group]; place < end;) {
    const auto now = time_at(place);
    Index next = place + 1;
    while (next < end && time_at(next) == now) ++next;
    if (next < end && time_at(next) < now) return row_at(next);
    while (low < place && is_outside(time_at(low), now)) ++low;
    for (; place < next; ++place) {
      start[row_at(place)] = low;
      count[row_at(place)] = next - low;
    }
  }
  return -1;
}

struct Checksum {
  Index size;
  std::atomic<std::uint64_t>& total;
  VecBits sum{};

  template <class Source>
  void operator()(Source& rows) {
    rows.scan(*this);
    for (int l = 0; l < kLanes; ++l) total += sum[l];
  }

  void reset() { sum = VecBits{}; }
  Checksum fork() const { return *this; }
  void merge(const Checksum& other) { sum += other.sum; }

  void add(Block& block, const Span& span) {
    for (Index i = 0; i < block.rows; ++i) {
      block.prefetch.fetch(size);
      VecBits hash = to_bits(block.weight[i]) + (VecBits)(span.start + i);
      for (Index c = 1; c < size; ++c) {
        hash += (hash << 7) + to_bits(block.values[i][c]);
        hash ^= hash >> 29;
      }
      sum += hash * 0x9e3779b97f4a7c15 >> 7 & (VecBits)(span.count > i);
    }
  }
};

}  // namespace

Index window_bounds(const Groups& series, const Times& times, WindowSize window, std::int64_t* start,
                    std::int64_t* count, Job& job) {
  const auto row_at = [&](Index place) { return series.order ? series.order[place] : place; };
  const auto too_many_ticks = [&](std::int64_t then, std::int64_t now) {
    return static_cast<std::uint64_t>(now) - then >= window.ticks;
  };
  const auto too_long = [&](double then, double now) { return then <= now - window.real; };
  std::mutex mutex;
  Index first_unsorted = -1;
  job.for_ranges(series.size, kSeriesPerTask, [&](Index begin, Index end) {
    for (Index group = begin; group < end; ++group) {
      const auto bound = [&](auto time_at, auto is_outside) {
        return bound_series(series, group, time_at, is_outside, start, count);
      };
      const Index unsorted = times.reals ? bound([&](Index place) { return times.reals[row_at(place)]; }, too_long)
                             : times.ticks
                                 ? bound([&](Index place) { return times.ticks[row_at(place)]; }, too_many_ticks)
                                 : bound([](Index place) { return place; }, too_many_ticks);
      if (unsorted < 0) continue;
      const std::lock_guard lock(mutex);
      if (first_unsorted < 0 || unsorted < first_unsorted) first_unsorted = unsorted;
    }
  });
  return first_unsorted;
}

std::uint64_t fingerprint(const Rows& rows, Job& job) {
  std::atomic<std::uint64_t> total{0};
  for_each_fit(rows, {rows.fits()}, job, [&](auto) { return Checksum{rows.size, total}; });
  return total;
}

}  // namespace manyfit
