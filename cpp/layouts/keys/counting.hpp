// The two loops of a counting sort.
//
// Many virtual machines forbid a load to pass a store whose address is not yet known. Each item would then wait for
// the one before it, so these loops find the addresses of several items before they store to any.
#pragma once

#include "runtime/index.hpp"

namespace manyfit {

// As many as the registers hold.
inline constexpr int kItemsCountedAtOnce = 8;

// ++counts[bucket_of(i)] for i in [begin, end).
template <class Count, class BucketOf>
void count_items(Index begin, Index end, Count* counts, BucketOf bucket_of) {
  for (; begin + kItemsCountedAtOnce <= end; begin += kItemsCountedAtOnce) {
    Index buckets[kItemsCountedAtOnce];
#pragma GCC unroll 8
    for (int i = 0; i < kItemsCountedAtOnce; ++i) buckets[i] = bucket_of(begin + i);
#pragma GCC unroll 8
    for (const Index bucket : buckets) ++counts[bucket];
  }
  for (; begin < end; ++begin) ++counts[bucket_of(begin)];
}

// put(i, next[bucket_of(i)]++) for i in [begin, end).
template <class Place, class BucketOf, class Put>
void place_items(Index begin, Index end, Place* next, BucketOf bucket_of, Put put) {
  for (; begin + kItemsCountedAtOnce <= end; begin += kItemsCountedAtOnce) {
    Index at[kItemsCountedAtOnce];
#pragma GCC unroll 8
    for (int i = 0; i < kItemsCountedAtOnce; ++i) at[i] = bucket_of(begin + i);
#pragma GCC unroll 8
    for (Index& own : at) own = next[own]++;
#pragma GCC unroll 8
    for (int i = 0; i < kItemsCountedAtOnce; ++i) put(begin + i, at[i]);
  }
  for (; begin < end; ++begin) put(begin, next[bucket_of(begin)]++);
}

}  // namespace manyfit
