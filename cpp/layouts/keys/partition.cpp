// A stable radix sort of the rows by code, in one step or two. Sending each row straight to its place would miss the
// cache every time, so each step sorts only as many rows as the cache holds.
#include <numeric>
#include <utility>

#include "layouts/keys/counting.hpp"
#include "layouts/keys/grouping.hpp"
#include "runtime/table.hpp"

namespace manyfit {
namespace {

// Up to this many codes, each has a bucket to itself, and one step is enough.
constexpr Index kMostDirectCodes = 16384;
// Otherwise codes share buckets. With few buckets, the lines that they are filling stay near the first-level cache. But
// the second step needs a whole bucket in the second-level cache, so many rows get more of them.
constexpr Index kFewSharedBuckets = 512, kMostSharedBuckets = 2048, kRowsPerSharedBucket = 1 << 15;
// A tile has this many rows for each bucket, so that it writes a few whole cache lines to each; and enough for a task.
constexpr Index kTileRowsPerBucket = 24, kLeastTileRows = 1 << 15;
// How many buckets ahead a tile asks for the lines that it will write.
constexpr Index kBucketsAhead = 6;
// Between the steps an entry holds its row in this many bits, and above them its code within the bucket.
constexpr int kRowBits = 40;
// Rows of one bucket between two checks for Ctrl-C.
constexpr Index kRowsPerCheck = 1 << 18;

class RadixSort {
 public:
  RadixSort(const std::int32_t* codes, Index rows, CodeRange range, std::int64_t* order, Job& job)
      : codes_(codes), rows_(rows), range_(range), order_(order), job_(job) {
    const Index most_buckets = std::clamp(rows / kRowsPerSharedBucket, kFewSharedBuckets, kMostSharedBuckets);
    while (range.size > kMostDirectCodes && (range.size - 1) >> shift_ >= most_buckets) ++shift_;
    buckets_ = ((range.size - 1) >> shift_) + 1;
    tile_rows_ = std::max(kLeastTileRows, kTileRowsPerBucket * buckets_);
    tiles_ = ceil_div(rows, tile_rows_);
  }

  void run(std::int64_t* counts) {
    find_places();
    if (shift_ == 0) {
      // Half the width keeps twice the rows in cache.
      distribute<std::int32_t>([](Index, Index in_tile) { return static_cast<std::int32_t>(in_tile); });
      for (Index code = 0; code < buckets_; ++code) counts[code] = places(tiles_)[code] - places(0)[code];
      return;
    }
    distribute<std::int64_t>(
        [codes = codes_, range = range_, low = (Index{1} << shift_) - 1](Index row, Index in_tile) {
          return (range.place(codes[row]) & low) << kRowBits | in_tile;
        });
    job_.run(buckets_, [&](Tasks& tasks) {
      Table<std::int64_t> entries, next;
      for (Index bucket; tasks.next(bucket);) sort_bucket(bucket, counts, entries, next);
    });
  }

 private:
  // Where a tile's rows start in each bucket; those of the next tile are where they end.
  std::int64_t* places(Index tile) const { return places_ + tile * buckets_; }

  auto bucket_of_row() const {
    return [codes = codes_, range = range_, shift = shift_](Index row) { return range.place(codes[row]) >> shift; };
  }

  void find_places() {
    places_ = Buffer<std::int64_t>((tiles_ + 1) * buckets_);
    job_.for_ranges(rows_, tile_rows_, [&](Index begin, Index end) {
      std::int64_t* counts = places(begin / tile_rows_ + 1);
      std::fill_n(counts, buckets_, 0);
      count_items(begin, end, counts, bucket_of_row());
    });
    std::vector<std::int64_t> totals(buckets_);
    for (Index tile = 1; tile <= tiles_; ++tile) {
      for (Index bucket = 0; bucket < buckets_; ++bucket) totals[bucket] += places(tile)[bucket];
    }
    std::exclusive_scan(totals.begin(), totals.end(), places(0), std::int64_t{0});
    for (Index at = buckets_; at < (tiles_ + 1) * buckets_; ++at) places_[at] += places_[at - buckets_];
  }

  // entry_of(row, its number within its tile) is its entry in the order, less the tile's first row.
  template <class Entry, class EntryOf>
  void distribute(EntryOf entry_of) {
    job_.run(tiles_, [&](Tasks& tasks) {
      const Buffer<Entry> sorted(std::min(rows_, tile_rows_));
      const Buffer<std::int32_t> ends(buckets_);
      for (Index tile; tasks.next(tile);) distribute_tile(tile, sorted.get(), ends, entry_of);
    });
  }

  // Sorts a tile by bucket in `sorted`, and copies each bucket's run to its place.
  template <class Entry, class EntryOf>
  void distribute_tile(Index tile, Entry* sorted, std::int32_t* ends, EntryOf entry_of) const {
    const std::int64_t *first = places(tile), *last = places(tile + 1);
    const Index buckets = buckets_, begin = tile * tile_rows_, end = std::min(rows_, begin + tile_rows_);
    for (Index bucket = 0, total = 0; bucket < buckets; ++bucket) {
      ends[bucket] = static_cast<std::int32_t>(total);
      total += last[bucket] - first[bucket];
    }
    place_items(begin, end, ends, bucket_of_row(),
                [=](Index row, Index at) { sorted[at] = entry_of(row, row - begin); });
    for (Index bucket = 0; bucket < buckets; ++bucket) {
      const Index ahead = std::min(bucket + kBucketsAhead, buckets - 1), count = last[bucket] - first[bucket];
      for (Index i = 0; i <= kTileRowsPerBucket; i += 8) {
        __builtin_prefetch(order_ + std::min(first[ahead] + i, last[ahead]), 1);
      }
      const Entry* from = sorted + ends[bucket] - count;
      std::int64_t* to = order_ + first[bucket];
#pragma GCC unroll 4
      for (Index i = 0; i < count; ++i) to[i] = begin + from[i];
    }
  }

  // A counting sort by the low bits of the codes.
  void sort_bucket(Index bucket, std::int64_t* all_counts, Table<std::int64_t>& entries,
                   Table<std::int64_t>& next) const {
    const Index codes = std::min(Index{1} << shift_, range_.size - (bucket << shift_));
    std::int64_t* counts = all_counts + (bucket << shift_);
    entries.assign(order_ + places(0)[bucket], order_ + places(tiles_)[bucket]);
    const auto for_each_range = [&](auto visit) {
      for (Index begin = 0; begin < std::ssize(entries); begin += kRowsPerCheck) {
        job_.checkpoint();
        visit(begin, std::min(std::ssize(entries), begin + kRowsPerCheck));
      }
    };
    const auto code_of = [entry = entries.data()](Index i) { return entry[i] >> kRowBits; };
    const auto put = [entry = entries.data(), order = order_](Index i, Index at) {
      order[at] = entry[i] & ((std::int64_t{1} << kRowBits) - 1);
    };
    std::fill_n(counts, codes, 0);
    for_each_range([&](Index begin, Index end) { count_items(begin, end, counts, code_of); });
    next.resize(codes);
    std::exclusive_scan(counts, counts + codes, next.begin(), places(0)[bucket]);
    for_each_range([&](Index begin, Index end) { place_items(begin, end, next.data(), code_of, put); });
  }

  const std::int32_t* codes_;
  Index rows_;
  CodeRange range_;
  std::int64_t* order_;
  Job& job_;
  int shift_ = 0;  // a bucket holds the codes that agree above so many bits
  Index buckets_, tile_rows_, tiles_;
  Buffer<std::int64_t> places_;  // (tiles + 1, buckets)
};

}  // namespace

void partition(const std::int32_t* codes, Index rows, Index groups, std::int64_t* order, std::int64_t* counts,
               Job& job) {
  if (rows > 0) RadixSort(codes, rows, {0, static_cast<std::int32_t>(groups)}, order, job).run(counts);
}

std::vector<std::int64_t> sort_rows(const KeyColumn& keys, std::int32_t* codes, std::int64_t* order, Job& job) {
  if (keys.size == 0) return {};
  const CodeRange range = encode_with_holes(keys, codes, job);
  std::vector<std::int64_t> counts(range.size);
  RadixSort(codes, keys.size, range, order, job).run(counts.data());
  std::erase(counts, 0);
  return counts;
}

}  // namespace manyfit
