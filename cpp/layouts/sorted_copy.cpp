// Fetching each row from where the order says would miss the cache and the TLB every time. So the rows are cut into
// tiles and the places into buckets, each small enough for the cache. A tile sends one run of records to each bucket,
// and each bucket then puts its own records in order.
#include "layouts/sorted_copy.hpp"

#include <bit>
#include <numeric>
#include <span>

#include "layouts/keys/counting.hpp"
#include "runtime/vec.hpp"

namespace manyfit {
namespace {

// A row's number within its tile.
using TileRow = std::uint16_t;
constexpr Index kTileRowsPerLine = kLineBytes / sizeof(TileRow);

constexpr Index kTileBytes = 1 << 20, kMostTileRows = Index{std::numeric_limits<TileRow>::max()} + 1;
// A bucket is as large as a tile, until there are this many: more would make the runs too short.
constexpr Index kMostRecordBuckets = 2048;
// Rows that are copied column by column while they stay in the first-level cache.
constexpr Index kRecordsAtOnce = 128;
// Records of up to this many 4-byte words are copied by code for their size.
constexpr int kMostUnrolledRecordWords = 16;

// Not inlined, like send_run, so that the loop keeps its variables in registers.
template <class T, class Read>
[[gnu::noinline]] void copy_column(Read read, const char* from, Index step, Index count, T* to, Index width) {
#pragma GCC unroll 4
  for (Index i = 0; i < count; ++i) to[i * width] = static_cast<T>(read(from + i * step));
}

// Rows [begin, end) of one operand, to the columns that start at `to`, in records of `width` values.
template <class T>
void copy_to_records(const Operand& from, Index begin, Index end, T* to, Index width) {
  with_reader(from.element, [&](auto read) {
    for (Index c = 0; c < from.columns; ++c) {
      const char* first = from.data + c * from.column_stride + begin * from.row_stride;
      copy_column(read, first, from.row_stride, end - begin, to + c, width);
    }
  });
}

template <class T>
void mask_records(const Operand& gaps, Index begin, Index end, T* y, Index width) {
  with_reader(gaps.element, [&](auto read) {
    for (Index c = 0; c < gaps.columns; ++c) {
      for (Index row = begin; row < end; ++row) {
        if (read(gaps.data + c * gaps.column_stride + row * gaps.row_stride) == 0) continue;
        y[(row - begin) * width] = std::numeric_limits<T>::quiet_NaN();
      }
    }
  });
}

template <class T>
void make_records(const Rows& rows, Index begin, Index end, T* records) {
  const Index width = record_values(rows);
  for (; begin < end; begin += kRecordsAtOnce, records += kRecordsAtOnce * width) {
    const Index stop = std::min(end, begin + kRecordsAtOnce);
    Index column = 0;
    for (const auto* operands : {&rows.values, &rows.weights}) {
      for (const Operand& operand : *operands) {
        copy_to_records(operand, begin, stop, records + column, width);
        column += operand.columns;
      }
    }
    for (const Operand& gaps : rows.gaps) mask_records(gaps, begin, stop, records + rows.size - 2, width);
  }
}

// Calls body(bytes), with a compile-time constant if the record is small.
template <class Body>
void with_record_bytes(Index bytes, Body body) {
  constexpr Index kWord = sizeof(float);
  with_size<kMostUnrolledRecordWords>(bytes / kWord, [&]<class Words>(Words words) {
    if constexpr (std::is_same_v<Words, Index>) {
      body(words * kWord);
    } else {
      body(std::integral_constant<Index, Words::value * kWord>{});
    }
  });
}

// Copies the listed records of a tile to `to`, and asks for the lines at `next`, which will be written after them.
template <class Bytes>
[[gnu::noinline]] void send_run(Bytes bytes, const char* tile, std::span<const TileRow> listed, char* to,
                                std::intptr_t next) {
  for (const TileRow row : listed) {
    __builtin_prefetch(reinterpret_cast<void*>(next), 1, 2);
    std::memcpy(to, tile + row * bytes, bytes);
    to += bytes;
    next += bytes;
  }
}

// The logarithm of the rows in a tile.
int tile_bits_for(Index record) {
  return std::bit_width(static_cast<std::size_t>(std::clamp<Index>(kTileBytes / record, 1, kMostTileRows))) - 1;
}

class RecordSort {
 public:
  RecordSort(const Rows& rows, Element element, Index record, Index places, char* records)
      : rows_(rows),
        element_(element),
        record_(record),
        places_(places),
        records_(records),
        tile_bits_(tile_bits_for(record)),
        tile_rows_(Index{1} << tile_bits_),
        tiles_(ceil_div(rows.rows, tile_rows_)),
        bucket_places_(std::max(tile_rows_, ceil_div(places, kMostRecordBuckets))),
        buckets_(ceil_div(places, bucket_places_)),
        run_starts_(buckets_ * (tiles_ + 1)),
        tile_row_of_(places) {}

  void run(Job& job) {
    job.run(buckets_, [&](Tasks& tasks) {
      const Buffer<Index> next(tiles_);
      for (Index bucket; tasks.next(bucket);) plan_bucket(bucket, next);
    });
    job.run(tiles_, [&](Tasks& tasks) {
      const Buffer<char> own(tile_rows_ * record_);
      for (Index tile; tasks.next(tile);) send_tile(tile, own);
    });
    job.run(buckets_, [&](Tasks& tasks) {
      const Buffer<char> own(bucket_places_ * record_);
      const Buffer<Index> next(tiles_);
      for (Index bucket; tasks.next(bucket);) sort_bucket(bucket, own, next);
    });
  }

 private:
  std::pair<Index, Index> places_of(Index bucket) const {
    return {bucket * bucket_places_, std::min(places_, (bucket + 1) * bucket_places_)};
  }

  // Where each tile's run starts among the records, and then where the bucket ends.
  Index* run_starts(Index bucket) const { return run_starts_ + bucket * (tiles_ + 1); }

  auto tile_of_place() const {
    return [order = rows_.groups.order, bits = tile_bits_](Index place) { return order[place] >> bits; };
  }

  void plan_bucket(Index bucket, Index* next) const {
    const auto [begin, end] = places_of(bucket);
    Index* starts = run_starts(bucket);
    std::fill_n(starts, tiles_ + 1, 0);
    count_items(begin, end, starts, tile_of_place());
    std::exclusive_scan(starts, starts + tiles_ + 1, starts, begin);
    std::copy_n(starts, tiles_, next);
    place_items(begin, end, next, tile_of_place(),
                [order = rows_.groups.order, low = tile_rows_ - 1, to = tile_row_of_.get()](Index place, Index at) {
                  to[at] = static_cast<TileRow>(order[place] & low);
                });
    // Touches its pages now. Otherwise every thread would fault in and clear each one, with its first tile.
    for (Index at = begin * record_; at < end * record_; at += kHugePageBytes) records_[at] = 0;
  }

  void send_tile(Index tile, char* own) const {
    const Index begin = tile * tile_rows_, end = std::min(rows_.rows, begin + tile_rows_);
    if (element_.is_float()) {
      make_records(rows_, begin, end, reinterpret_cast<float*>(own));
    } else {
      make_records(rows_, begin, end, reinterpret_cast<double*>(own));
    }
    const auto run_of = [&](Index bucket) { return run_starts(std::min(bucket, buckets_ - 1)) + tile; };
    with_record_bytes(record_, [&](auto bytes) {
      for (Index bucket = 0; bucket < buckets_; ++bucket) {
        const Index *run = run_of(bucket), *next = run_of(bucket + 1);
        __builtin_prefetch(run_of(bucket + 2));
        for (Index at = next[0]; at < next[1]; at += kTileRowsPerLine) __builtin_prefetch(tile_row_of_ + at);
        __builtin_prefetch(tile_row_of_ + next[1]);
        send_run(bytes, own, {tile_row_of_ + run[0], tile_row_of_ + run[1]}, records_ + run[0] * bytes,
                 reinterpret_cast<std::intptr_t>(records_ + next[0] * bytes));
      }
    });
  }

  // Repeats the counting sort of plan_bucket, to find each place's record.
  void sort_bucket(Index bucket, char* own, Index* next) const {
    const auto [begin, end] = places_of(bucket);
    std::memcpy(own, records_ + begin * record_, (end - begin) * record_);
    for (Index tile = 0; tile < tiles_; ++tile) next[tile] = run_starts(bucket)[tile] - begin;
    with_record_bytes(record_, [&, begin = begin, end = end](auto bytes) {
      place_items(begin, end, next, tile_of_place(), [=, records = records_](Index place, Index at) {
        std::memcpy(records + place * bytes, own + at * bytes, bytes);
      });
    });
  }

  const Rows& rows_;
  const Element element_;
  const Index record_, places_;  // the bytes in a record, and the number of records
  char* const records_;
  const Index tile_bits_, tile_rows_, tiles_, bucket_places_, buckets_;
  Buffer<Index> run_starts_;     // (buckets, tiles + 1)
  Buffer<TileRow> tile_row_of_;  // (places,): which row of its tile each record of a run takes
};

}  // namespace

Rows copy_in_order(const Rows& given, Index places, Element element, char* records, Job& job) {
  const Index values = given.size - 1, record = record_values(given) * element.size;
  RecordSort(given, element, record, places, records).run(job);

  const auto view = [&](Index first_column, Index columns) {
    return Operand{records + first_column * element.size, element, columns, record, element.size, {}};
  };
  Rows copy = given;
  copy.rows = places;
  copy.values = {view(0, values)};
  if (!given.weights.empty()) copy.weights = {view(values, 1)};
  copy.gaps.clear();
  copy.groups.order = nullptr;
  return copy;
}

}  // namespace manyfit
