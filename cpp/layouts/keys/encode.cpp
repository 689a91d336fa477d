#include <numeric>
#include <stdexcept>

#include "layouts/keys/grouping.hpp"
#include "runtime/table.hpp"

namespace manyfit {
namespace {

// Labels that are read at once, and rows in a task.
constexpr Index kBatch = 256, kStep = 1 << 16;
// Whole numbers are looked up directly if their range is at most half the rows plus this.
constexpr Index kSmallRange = 1024;
// How far from the first key the others may lie, so that their offsets fit in 31 bits.
constexpr Index kMostRadius = 1 << 29;
// Each thread hashes into its own table, and one thread merges them; so only many rows and a few threads repay it.
constexpr Index kLeastThreadedRows = 16 * kStep;
constexpr int kMostTables = 8;

// Numbers labels in order of appearance, by open addressing.
class LabelTable {
 public:
  Table<Label> labels;
  Table<std::int64_t> first_rows;

  // Up to kBatch labels at a time, so that their cache misses overlap.
  template <class RowOf>
  void insert(const Label* batch, Index count, RowOf row_of, std::int32_t* ids) {
    reserve(std::ssize(labels) + count);
    if (std::ssize(labels) <= kMostCachedLabels) return insert_cached(batch, count, row_of, ids);
    std::uint64_t home[kBatch];
    find_homes(batch, count, home);
    for (Index i = 0; i < count; ++i) __builtin_prefetch(labels.data() + std::max(slots_[home[i]], 0));
    for (Index i = 0; i < count; ++i) ids[i] = find_or_add(batch[i], home[i], row_of(i));
  }

 private:
  // So many stay in the second-level cache with their slots.
  static constexpr Index kMostCachedLabels = 1 << 14;

  // In a panel in date order the labels come round in the order of their numbers, so the next one is tried first.
  template <class RowOf>
  void insert_cached(const Label* batch, Index count, RowOf row_of, std::int32_t* ids) {
    constexpr int kMostMisses = 6;  // in a row: guessing makes each row wait for the one before
    Index i = 0;
    for (std::int32_t next = 0, misses = 0; i < count && misses < kMostMisses; next = ids[i++] + 1) {
      const bool is_next = next < std::ssize(labels) && !labels[next].differs(batch[i]);
      ids[i] = is_next ? next : find_or_add(batch[i], home_of(batch[i]), row_of(i));
      misses = is_next ? 0 : misses + 1;
    }
    for (; i < count; ++i) ids[i] = find_or_add(batch[i], home_of(batch[i]), row_of(i));
  }

  std::uint64_t home_of(const Label& label) const { return label.hash() >> shift_; }

  // Also prefetches their slots.
  void find_homes(const Label* batch, Index count, std::uint64_t* home) const {
    for (Index i = 0; i < count; ++i) {
      home[i] = home_of(batch[i]);
      __builtin_prefetch(&slots_[home[i]]);
    }
  }

  __attribute__((always_inline)) std::int32_t find_or_add(const Label& label, std::uint64_t at, Index row) {
    while (slots_[at] >= 0 && labels[slots_[at]].differs(label)) at = (at + 1) & (slots_.size() - 1);
    if (slots_[at] < 0) {
      slots_[at] = static_cast<std::int32_t>(labels.size());
      labels.push_back(label);
      first_rows.push_back(row);
    }
    return slots_[at];
  }

  void reserve(Index size) {
    if (3 * size <= std::ssize(slots_)) return;
    if (size > std::numeric_limits<std::int32_t>::max()) throw std::length_error("by has over 2**31 - 1 groups");
    slots_.assign(std::bit_ceil(static_cast<std::uint64_t>(4 * size)), -1);
    shift_ = std::countl_zero(slots_.size()) + 1;
    for (Index first = 0; first < std::ssize(labels); first += kBatch) {
      const Index count = std::min(kBatch, std::ssize(labels) - first);
      std::uint64_t home[kBatch];
      find_homes(&labels[first], count, home);
      for (Index i = 0; i < count; ++i) {
        std::uint64_t at = home[i];
        while (slots_[at] >= 0) at = (at + 1) & (slots_.size() - 1);
        slots_[at] = static_cast<std::int32_t>(first + i);
      }
    }
  }

  Table<std::int32_t> slots_;
  int shift_ = 0;
};

bool strictly_ascending(const KeyColumn& keys, Job& job) {
  std::atomic<bool> ascending{true};
  job.for_ranges(keys.size - 1, kStep, [&](Index begin, Index end) {
    Label labels[kBatch + 1];
    for (Index first = begin; first < end && ascending; first += kBatch) {
      const Index count = std::min(kBatch, end - first);
      keys.read(first, count + 1, labels);
      if (std::adjacent_find(labels, labels + count + 1, [](auto& a, auto& b) { return !(a < b); }) !=
          labels + count + 1)
        ascending = false;
    }
  });
  return ascending;
}

// Each label's place in sorted order, by a merge sort that can be shared out and interrupted.
Table<std::int32_t> ranks_of(const Table<Label>& labels, Job& job) {
  using Entry = std::pair<Label, std::int32_t>;
  const Index size = std::ssize(labels);
  Table<Entry> entries(size);
  for (std::int32_t id = 0; id < size; ++id) entries[id] = {labels[id], id};
  const auto before = [](const Entry& a, const Entry& b) { return a.first < b.first; };
  const auto at = entries.begin();
  job.for_ranges(size, kStep, [&](Index begin, Index end) { std::stable_sort(at + begin, at + end, before); });
  for (Index sorted = kStep; sorted < size; sorted *= 2) {
    job.for_ranges(size, 2 * sorted, [&](Index begin, Index end) {
      std::inplace_merge(at + begin, at + std::min(begin + sorted, end), at + end, before);
    });
  }
  Table<std::int32_t> ranks(size);
  for (std::int32_t rank = 0; rank < size; ++rank) ranks[entries[rank].second] = rank;
  return ranks;
}

template <class Visit>
void for_each_batch(const KeyColumn& keys, Index begin, Index end, Job& job, Visit visit) {
  Label labels[kBatch];
  for (Index first = begin; first < end; first += kBatch) {
    if (first % kStep == 0) job.checkpoint();
    const Index count = std::min(kBatch, end - first);
    keys.read(first, count, labels);
    visit(labels, first, count);
  }
}

// Numbers that lie close together need no hashing: a key less the lowest is a place in a table. Missing
// keys take the last place. Returns nothing if the keys are not such numbers.
std::optional<CodeRange> encode_dense(const KeyColumn& keys, std::int32_t* codes, Job& job) {
  const Index rows = keys.size, radius = std::min<Index>(rows + kSmallRange, kMostRadius);
  Index first_known = 0;
  while (first_known + 1 < std::min(rows, kStep) && label_of(keys, first_known).is_missing()) ++first_known;
  const std::uint64_t middle = label_of(keys, first_known).high,
                      base = middle - std::min<std::uint64_t>(middle, radius);
  if (base + 2 * radius < base) return std::nullopt;  // the keys could wrap around

  std::atomic<bool> dense{true};
  std::vector<NumberRange> ranges(ceil_div(rows, kStep));
  job.for_ranges(rows, kStep, [&](Index begin, Index end) {
    if (!dense) return;
    const NumberRange range = keys.read_offsets(begin, end - begin, base, codes + begin);
    if (range.has_text || range.lowest < base || range.highest >= base + 2 * radius) dense = false;
    ranges[begin / kStep] = range;
  });
  NumberRange all;
  for (const NumberRange& range : ranges) {
    all.lowest = std::min(all.lowest, range.lowest);
    all.highest = std::max(all.highest, range.highest);
  }
  const std::uint64_t widest = rows / 2 + kSmallRange;
  if (!dense || all.lowest > all.highest || all.highest - all.lowest > widest) return std::nullopt;
  return CodeRange{static_cast<std::int32_t>(all.lowest - base),
                   static_cast<std::int32_t>(all.highest - all.lowest + 2)};
}

// Turns codes with holes into ranks, and returns the first row of each.
std::vector<std::int64_t> close_holes(CodeRange range, std::int32_t* codes, Index rows, Job& job) {
  const std::int32_t last = range.size - 1;
  const auto place = [range](std::int32_t code) { return range.place(code); };
  std::vector<std::uint64_t> seen(last / 64 + 1);  // small enough to stay in cache
  Table<std::int64_t> first_of(last + 1);
  for (Index i = 0; i < rows; ++i) {
    if (i % kStep == 0) job.checkpoint();
    const std::uint32_t at = place(codes[i]);
    if (seen[at / 64] >> at % 64 & 1) continue;
    seen[at / 64] |= std::uint64_t{1} << at % 64;
    first_of[at] = i;
  }
  std::vector<std::int64_t> first_rows;
  Table<std::int32_t> rank(last + 1);
  for (std::int32_t at = 0; at <= last; ++at) {
    rank[at] = static_cast<std::int32_t>(first_rows.size());
    if (seen[at / 64] >> at % 64 & 1) first_rows.push_back(first_of[at]);
  }
  const bool gapless = rank[last] == last;
  job.for_ranges(rows, kStep, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) codes[i] = gapless ? place(codes[i]) : rank[place(codes[i])];
  });
  return first_rows;
}

std::vector<std::int64_t> encode_by_hashing(const KeyColumn& keys, std::int32_t* codes, Job& job) {
  const Index rows = keys.size;
  // Each part of the rows has its own table; the first then takes in the others.
  const Index parts = rows < kLeastThreadedRows ? 1 : std::min(job.threads(), kMostTables),
              part_rows = round_up(ceil_div(rows, parts), kStep);
  std::vector<LabelTable> tables(parts);
  job.for_ranges(rows, part_rows, [&](Index begin, Index end) {
    for_each_batch(keys, begin, end, job, [&](const Label* labels, Index first, Index count) {
      tables[begin / part_rows].insert(labels, count, [&](Index i) { return first + i; }, codes + first);
    });
  });
  std::vector<Table<std::int32_t>> recode(parts);
  for (Index part = 1; part < parts; ++part) {
    const LabelTable table = std::move(tables[part]);
    recode[part].resize(table.labels.size());
    for (Index first = 0; first < std::ssize(table.labels); first += kBatch) {
      if (first % kStep == 0) job.checkpoint();
      tables[0].insert(
          &table.labels[first], std::min(kBatch, std::ssize(table.labels) - first),
          [&](Index i) { return table.first_rows[first + i]; }, &recode[part][first]);
    }
  }

  recode[0] = ranks_of(tables[0].labels, job);
  for (Index part = 1; part < parts; ++part) {
    for (std::int32_t& id : recode[part]) id = recode[0][id];
  }
  job.for_ranges(rows, kStep, [&](Index begin, Index end) {
    const std::int32_t* rank = recode[begin / part_rows].data();
    for (Index i = begin; i < end; ++i) codes[i] = rank[codes[i]];
  });
  std::vector<std::int64_t> first_rows(recode[0].size());
  for (std::size_t id = 0; id < first_rows.size(); ++id) first_rows[recode[0][id]] = tables[0].first_rows[id];
  return first_rows;
}

bool are_their_own_ranks(const KeyColumn& keys, Job& job) {
  return keys.size <= std::numeric_limits<std::int32_t>::max() && (keys.size < 2 || strictly_ascending(keys, job));
}

}  // namespace

std::vector<std::int64_t> encode(const KeyColumn& keys, std::int32_t* codes, Job& job) {
  if (are_their_own_ranks(keys, job)) {
    std::iota(codes, codes + keys.size, 0);
    std::vector<std::int64_t> first_rows(keys.size);
    std::iota(first_rows.begin(), first_rows.end(), 0);
    return first_rows;
  }
  if (const auto range = encode_dense(keys, codes, job)) return close_holes(*range, codes, keys.size, job);
  return encode_by_hashing(keys, codes, job);
}

CodeRange encode_with_holes(const KeyColumn& keys, std::int32_t* codes, Job& job) {
  if (are_their_own_ranks(keys, job)) {
    std::iota(codes, codes + keys.size, 0);
    return {0, static_cast<std::int32_t>(keys.size)};
  }
  if (const auto range = encode_dense(keys, codes, job)) return *range;
  return {0, static_cast<std::int32_t>(encode_by_hashing(keys, codes, job).size())};
}

}  // namespace manyfit
