#include "rows/cluster_numbers.hpp"

#include <bit>

namespace manyfit {

Index ClusterNumbers::assign(const Rows& rows, Index fit, ClusterCodes codes, std::int32_t* numbers, Job& job) {
  // A fit of up to this many rows never outgrows its first table; a longer one may have few clusters, and starts there.
  constexpr Index kFirstCapacity = 4096, kRowsPerCheckpoint = 1 << 16;
  const Index start = rows.start(fit), count = rows.count(fit);
  keys_.clear();
  resize(std::clamp<Index>(count, 1, kFirstCapacity));
  std::int64_t previous = 0;
  std::int32_t number = -1;
  for (Index begin = 0; begin < count; begin += kRowsPerCheckpoint) {
    if (begin > 0) job.checkpoint();
    for (Index i = begin, end = std::min(count, begin + kRowsPerCheckpoint); i < end; ++i) {
      const std::int64_t key = codes.key(rows.row_at(start + i));
      if (key != previous || number < 0) {
        if (2 * keys_.size() >= slots_.size()) resize(2 * std::ssize(keys_));
        std::int32_t& slot = slot_of(key);
        if (slot < 0) {
          slot = static_cast<std::int32_t>(keys_.size());
          keys_.push_back(key);
        }
        previous = key;
        number = slot;
      }
      numbers[i] = number;
    }
  }
  return std::ssize(keys_);
}

void ClusterNumbers::resize(Index capacity) {
  slots_.assign(std::bit_ceil(static_cast<std::size_t>(2 * capacity)), -1);
  shift_ = std::countl_zero(slots_.size()) + 1;
  for (std::int32_t number = 0; number < std::ssize(keys_); ++number) slot_of(keys_[number]) = number;
}

inline std::int32_t& ClusterNumbers::slot_of(std::int64_t key) {
  constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;  // Fibonacci hashing spreads consecutive codes evenly
  std::size_t at = static_cast<std::uint64_t>(key) * kGoldenRatio >> shift_;
  while (slots_[at] >= 0 && keys_[slots_[at]] != key) at = (at + 1) & (slots_.size() - 1);
  return slots_[at];
}

void ClusterOrder::assign(const std::int32_t* numbers, Index count, Index clusters) {
  ends.assign(clusters + 1, 0);
  rows.resize(count);
  for (Index i = 0; i < count; ++i) ++ends[numbers[i] + 1];
  for (Index cluster = 0; cluster < clusters; ++cluster) ends[cluster + 1] += ends[cluster];
  // Each entry starts as the beginning of its cluster's part, and moves on to its end.
  for (std::int32_t i = 0; i < count; ++i) rows[ends[numbers[i]]++] = i;
  ends.erase(std::unique(ends.begin(), ends.end()), ends.end());
  std::erase(ends, 0);
}

}  // namespace manyfit
