// A copy of shuffled rows in the order of their groups, with each row as one record.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/job.hpp"

namespace manyfit {

class SortedCopy {
 public:
  // `given` has a row order and no batch axes. `element` is float or double, and holds all its values exactly.
  SortedCopy(const Rows& given, Element element, Job& job);

  // The same groups at the same places, with no row order. A row that was masked has NaN for its y.
  const Rows& rows() const { return rows_; }

 private:
  Buffer<char> records_;
  Rows rows_;
};

}  // namespace manyfit
