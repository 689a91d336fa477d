#include "layouts/windows/bounds.hpp"

#include <numeric>
#include <ranges>

#include "layouts/passes.hpp"
#include "runtime/tuning.hpp"
#include "triangle/model.hpp"

namespace manyfit {
namespace {

// Series are cut into pieces of this many rows, so that one long series is shared among the threads.
constexpr Index kBoundPieceRows = 4096;
// Interleaved series share cache lines, so the pieces of a task take turns of this many rows.
constexpr Index kBoundTurnRows = 16;

// Places [next, end) of the series that has [series_start, series_end).
struct SeriesPiece {
  Index series_start, series_end, next, end;
  Index low = -1, tie_end = -1;  // of the last window; the first is -1 until there is one
};

std::vector<SeriesPiece> pieces_of(const Groups& series) {
  std::vector<SeriesPiece> pieces;
  pieces.reserve(series.size);
  const std::vector<Index> listed = groups_by_first_row(series);
  std::vector<Index> unfinished;
  for (Index first = 0; first < series.size; first += kSeriesPerTask) {
    unfinished.resize(std::min(kSeriesPerTask, series.size - first));
    std::iota(unfinished.begin(), unfinished.end(), first);
    if (!listed.empty()) std::copy_n(&listed[first], unfinished.size(), unfinished.begin());
    for (Index offset = 0; !unfinished.empty(); offset += kBoundPieceRows) {
      for (const Index own : unfinished) {
        const Index start = series.start[own], end = start + series.count[own];
        pieces.push_back({start, end, start + offset, std::min(end, start + offset + kBoundPieceRows)});
      }
      std::erase_if(unfinished, [&](Index own) { return series.count[own] <= offset + kBoundPieceRows; });
    }
  }
  return pieces;
}

// The first place in [begin, end) at which the condition fails, or `end`. It is quickest if that is near `begin`.
template <class Holds>
Index first_failure(Index begin, Index end, Holds holds) {
  Index step = 1;
  for (; begin + step <= end && holds(begin + step - 1); step *= 2) begin += step;
  const auto places = std::views::iota(begin, std::min(end, begin + step - 1));
  return begin + (std::ranges::partition_point(places, holds) - places.begin());
}

class BoundWriter {
 public:
  BoundWriter(const std::int64_t* order, WindowSize window, std::int64_t* start, std::int64_t* count)
      : order_(order), window_(window), start_(start), count_(count) {}

  // Both write the bounds of the piece's places up to `stop`.
  void by_count(const SeriesPiece& piece, Index stop) const {
    const Index series_start = piece.series_start, most = window_.rows();
    std::int64_t *start = start_, *count = count_;
    const auto write = [=](Index place, Index row) {
      const Index own = std::min(place + 1 - series_start, most);
      start[row] = place + 1 - own;
      count[row] = own;
    };
    if (order_) {
      prefetch_turn(piece, stop, nullptr);
      const std::int64_t* order = order_;
      for (Index place = piece.next; place < stop; ++place) write(place, order[place]);
    } else {
      for (Index place = piece.next; place < stop; ++place) write(place, place);
    }
  }

  template <class Time>
  void by_time(SeriesPiece& piece, Index stop, const Time* times) {
    if (order_) prefetch_turn(piece, stop, times);
    const std::int64_t* order = order_;
    const WindowSize window = window_;
    const auto row_at = [=](Index place) { return order ? order[place] : place; };
    const auto time_at = [=](Index place) { return times[row_at(place)]; };
    const auto is_outside = [=](Index place, Time now) {
      if constexpr (std::is_integral_v<Time>) return static_cast<std::uint64_t>(now) - time_at(place) >= window.ticks;
      return static_cast<double>(time_at(place)) <= static_cast<double>(now) - window.real;
    };
    const Index first = piece.next, series_end = piece.series_end;
    Index low = piece.low, tie_end = piece.tie_end;
    if (low < 0) {
      const Time now = time_at(first);
      low =
          first_failure(piece.series_start, first, [&](Index at) { return time_at(at) < now && is_outside(at, now); });
    }
    // A store to a row that has just been looked up would hold back the loads after it, so the stores come last.
    for (Index begin = first; begin < stop; begin += kBoundTurnRows) {
      const Index end = std::min(stop, begin + kBoundTurnRows);
      Index lows[kBoundTurnRows], ends[kBoundTurnRows];
      for (Index place = begin; place < end; ++place) {
        const Time now = time_at(place);
        if (place >= tie_end) {
          while (low < place && time_at(low) != now && is_outside(low, now)) ++low;
          tie_end = place + 1;
        }
        if (place + 1 < series_end && time_at(place + 1) <= now) [[unlikely]] {
          if (time_at(place + 1) < now) found.note_unsorted(row_at(place + 1));
          found.has_ties = true;
          tie_end = first_failure(tie_end, series_end, [&](Index at) { return time_at(at) == now; });
        }
        lows[place - begin] = low;
        ends[place - begin] = tie_end;
      }
      for (Index place = begin; place < end; ++place) {
        const Index row = row_at(place);
        start_[row] = lows[place - begin];
        count_[row] = ends[place - begin] - lows[place - begin];
      }
    }
    piece.low = low;
    piece.tie_end = tie_end;
  }

  TimeOrder found;

 private:
  // For the piece's next turn.
  MANYFIT_INLINE void prefetch_turn(const SeriesPiece& piece, Index stop, const void* times) const {
    for (Index place = stop, end = std::min(piece.end, stop + kBoundTurnRows); place < end; ++place) {
      const Index row = order_[place];
      __builtin_prefetch(start_ + row, 1, 2);
      __builtin_prefetch(count_ + row, 1, 2);
      if (times) __builtin_prefetch(static_cast<const std::int64_t*>(times) + row, 0, 2);
    }
    __builtin_prefetch(order_ + std::min(piece.end, stop + 3 * kBoundTurnRows / 2), 0, 2);
    __builtin_prefetch(order_ + std::min(piece.end, stop + 2 * kBoundTurnRows), 0, 2);
  }

  const std::int64_t* order_;
  WindowSize window_;
  std::int64_t *start_, *count_;
};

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

TimeOrder window_bounds(const Groups& series, const Times& times, WindowSize window, std::int64_t* start,
                        std::int64_t* count, Job& job) {
  std::vector<SeriesPiece> pieces = pieces_of(series);
  const Index turn = series.order ? kBoundTurnRows : kBoundPieceRows;
  std::mutex mutex;
  TimeOrder found;
  job.for_ranges(std::ssize(pieces), kSeriesPerTask, [&](Index begin, Index end) {
    BoundWriter writer(series.order, window, start, count);
    for (bool more = true; std::exchange(more, false);) {
      for (SeriesPiece& piece : std::span(&pieces[begin], end - begin)) {
        const Index stop = std::min(piece.end, piece.next + turn);
        if (stop == piece.next) continue;
        if (times.reals) {
          writer.by_time(piece, stop, times.reals);
        } else if (times.ticks) {
          writer.by_time(piece, stop, times.ticks);
        } else {
          writer.by_count(piece, stop);
        }
        piece.next = stop;
        more = true;
      }
    }
    const std::lock_guard lock(mutex);
    found.has_ties |= writer.found.has_ties;
    if (writer.found.unsorted >= 0) found.note_unsorted(writer.found.unsorted);
  });
  return found;
}

Index clear_warm_up(const Rows& rows, const WarmUp& warm_up, Job& job) {
  const Groups& series = *rows.series;
  const Index batch_size = rows.batch_size, enough = std::max(warm_up.min_obs, warm_up.coefficients + 1);
  const Index full = rows.times.any() ? rows.rows + 1 : rows.window.rows();
  std::atomic<Index> total{0};
  job.for_ranges(series.size, kSeriesPerTask, [&](Index begin, Index end) {
    Index flagged = 0;
    for (Index own = begin; own < end; ++own) {
      const Index start = series.start[own], stop = start + std::min<Index>(series.count[own], full - 1);
      // While a window fills, its fits only gain rows.
      bool any_short = true;
      for (Index place = start; place < stop && std::exchange(any_short, false); ++place) {
        const Index row = rows.row_at(place);
        if (rows.times.any() && rows.groups.start[row] != start) break;
        for (Index fit = row * batch_size; fit < (row + 1) * batch_size; ++fit) {
          const Index nobs = warm_up.nobs[fit], status = warm_up.status[fit];
          any_short |= nobs < enough;
          if (status == 0 || (status != kTooFewRows && nobs > warm_up.coefficients)) continue;
          ++flagged;
          if (warm_up.cleared) warm_up.cleared[fit] = 0;
        }
      }
    }
    total += flagged;
  });
  return total;
}

std::uint64_t fingerprint(const Rows& rows, Job& job) {
  std::atomic<std::uint64_t> total{0};
  for_each_fit(rows, {rows.fits()}, job, [&](auto) { return Checksum{rows.size, total}; });
  return total;
}

}  // namespace manyfit
