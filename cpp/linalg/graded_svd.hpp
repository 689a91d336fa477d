// The SVD of a matrix whose columns differ greatly in size, with the accuracy and the rank that it has at equal sizes.
//
// An ordinary SVD errs by a share of the largest column. This one takes the columns from the largest down, drops what
// the rank rule calls rounding, and rotates a triangle whose columns are graded too (Drmac and Veselic 2008).
#pragma once

#include <vector>

#include "linalg/columns.hpp"
#include "runtime/job.hpp"

namespace manyfit {

class GradedSvd {
 public:
  // The largest entry is about 1, and `rounding` is how much of each column's norm may be that. Overwrites the columns.
  void compute(Columns<double>& columns, const std::vector<double>& rounding, Index most_rank, Job& job);

  Index rank = 0;
  std::vector<double> values;   // descending
  Columns<double> left, right;  // the matrix times right[j] is values[j] times left[j]

 private:
  void reveal_rank(Columns<double>& columns, const std::vector<double>& rounding, Index most_rank, Job& job);

  Columns<double> basis_, rows_;  // the matrix is basis_ times rows_, of which there are `rank`
};

// Changes the vectors of a basis, of which the first `free` are unpenalised and the rest orthonormal under a penalty,
// for others that are so too. Each new one is zero in as many of the largest columns as it can be, so that a small
// column is not lost in a sum with a large one.
void grade_basis(Columns<double>& vectors, Index free, const std::vector<double>& column_sizes);

}  // namespace manyfit
