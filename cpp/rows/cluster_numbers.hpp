// The clusters that one fit has, among those of the whole call.
#pragma once

#include <vector>

#include "layouts/rows.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// The codes of one way; or of two, for the cells of their intersection. A missing label has a negative code.
struct ClusterCodes {
  const std::int32_t *first, *second = nullptr;

  // Equal for the rows of one cluster, and ordered by the first code and then the second. Negative if one is missing.
  std::int64_t key(Index row) const { return second ? std::int64_t{first[row]} << 32 | second[row] : first[row]; }
};

// Numbers the clusters of a fit from 0, in order of appearance, so that nothing depends on the labels of other fits.
class ClusterNumbers {
 public:
  // Writes the number of each of the fit's rows, and returns how many clusters there are. A missing label gets one too.
  Index assign(const Rows& rows, Index fit, ClusterCodes codes, std::int32_t* numbers, Job& job);

 private:
  void resize(Index capacity);
  std::int32_t& slot_of(std::int64_t key);

  std::vector<std::int64_t> keys_;   // by number
  std::vector<std::int32_t> slots_;  // open addressing: a number, or -1
  int shift_ = 0;
};

// The rows of a fit, listed cluster by cluster, and in their order within each.
struct ClusterOrder {
  std::vector<std::int32_t> rows;
  std::vector<std::int32_t> ends;  // of each cluster's part of that list; none is empty

  // Row i is in cluster numbers[i], one of `clusters`.
  void assign(const std::int32_t* numbers, Index count, Index clusters);
};

}  // namespace manyfit
