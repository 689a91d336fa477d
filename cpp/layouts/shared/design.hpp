// One design, factored once for the many columns that are streamed against it.
#pragma once

#include "layouts/rows.hpp"
#include "linalg/panels.hpp"
#include "runtime/job.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

// sqrt(w) * [1, X - shift] = Q R, with Q from Householder reflections and so orthonormal whatever X is.
struct SharedDesign {
  // X is the `values` of `rows`, less the last; it, the weights and any gaps are read at the batch's first position.
  // Only `columns` of [1 X] are factored, if any are listed. With groups, it is the design of one.
  SharedDesign(const Rows& rows, const std::vector<Index>& columns, Job& job, Index group = 0);

  const Index start;                     // the place of its first row in the row order; its own rows count from there
  const Index rows, width;               // of Q
  bool usable = false;                   // false if X is not finite or has too few rows; the rest is then not filled
  bool weighted = false;                 // whether any root is not 1
  std::vector<double> root_weight;       // (rows,); 0 for a row that is not in use
  std::vector<std::uint64_t> used_bits;  // bit i % 64 of word i / 64 is set if row i is in use
  std::vector<Index> by_weight;          // the rows in use, heaviest first
  Triangle<double> triangle;             // y's column is 0

  // (rows + 1, width + 1): each row of Q, then its log(w); the last row is zeros, for padding. Two more vectors
  // of zeros follow, so that rows can be read by whole vectors.
  Buffer<double> table;
  const double* row(Index i) const { return table + i * (width + 1); }

  void copy_to(const Panels& panels) const;
};

// Whether an operand is the same for every fit.
inline bool is_shared(const Operand& operand) {
  return std::ranges::all_of(operand.batch_strides, [](Index stride) { return stride == 0; });
}

// The same rows with zeros for y and only the shared masks.
Rows design_only(Rows rows);

}  // namespace manyfit
