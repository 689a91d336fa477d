// Two remedies for reordered rows, which could otherwise cost a cache miss for each value. Neither changes a result.
#pragma once

#include <optional>
#include <vector>

#include "layouts/rows.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// The groups in the order of their first rows, or none if their own order will do. In a panel that is in date order,
// this brings together the groups that share cache lines, however their keys sort.
std::vector<Index> groups_by_first_row(const Groups& groups);

// The rows and the fits of one pass, arranged for reading. If the rows are shuffled and their columns lie apart, they
// are copied in the order of their groups.
class ReadingOrder {
 public:
  ReadingOrder(const Rows& rows, FitList fits, Job& job);

  const Rows& rows() const { return copy_ ? *copy_ : given_; }
  FitList fits() const { return fits_; }

 private:
  const Rows& given_;
  FitList fits_;
  std::vector<Index> listed_;
  Buffer<char> records_;
  std::optional<Rows> copy_;  // a view of them
};

}  // namespace manyfit
