#include "layouts/sparse.hpp"

#include "layouts/transfer.hpp"

namespace manyfit {

double SparseMatrix::other_value(const char* at) const {
  double found = 0;
  with_reader(element, [&](auto read) { found = read(at); });
  return found;
}

SparseOrder sparse_order(const SparseMatrix& matrix, Job& job) {
  const Index lines = matrix.by_row ? matrix.rows : matrix.columns;
  const Index length = matrix.by_row ? matrix.columns : matrix.rows;
  std::atomic<bool> unsorted{false}, out_of_range{false};
  job.for_ranges(lines, 1 + kEntriesPerTask / (1 + matrix.starts[lines] / (1 + lines)), [&](Index begin, Index end) {
    bool descends = false, exceeds = false;
    for (Index line = begin; line < end; ++line) {
      for (Index entry = matrix.starts[line], last = -1; entry < matrix.starts[line + 1]; ++entry) {
        const Index index = matrix.index(entry);
        descends |= index <= std::exchange(last, index);
        exceeds |= index < 0 || index >= length;
      }
    }
    if (descends) unsorted = true;
    if (exceeds) out_of_range = true;
  });
  return out_of_range ? SparseOrder::kOutOfRange : unsorted ? SparseOrder::kUnsorted : SparseOrder::kAscending;
}

Vec gather_sparse(const Rows& rows, const Operand& operand, const Span& span, MatrixView<Vec> to) {
  const SparseMatrix& matrix = *operand.sparse;
  for (Index i = 0; i < span.longest; ++i) to[i][0] = Vec{};
  const VecIndex column = per_lane([&](int l) { return rows.origin(operand, span.batch[l]); });
  // Neighbouring columns in the same rows are found together.
  for (int l = 0, end = 1; l < kLanes; l = end++) {
    while (end < kLanes && column[end] == column[end - 1] + 1 && span.start[end] == span.start[l] &&
           span.count[end] == span.count[l]) {
      ++end;
    }
    matrix.for_each_entry(column[l], column[end - 1] + 1, rows.groups.order, span.start[l], span.count[l],
                          [&](Index c, Index i, double value) { to[i][0][l + c - column[l]] = value; });
  }
  for (int l = 0; matrix.offset && l < kLanes; ++l) {
    for (Index i = 0; i < span.count[l]; ++i) {
      const double value = to[i][0][l], offset = matrix.offset[rows.row_at(span.start[l] + i)];
      to[i][0][l] = value == offset && !is_finite(value) ? kInfinity : value - offset;  // NaN would pass for a gap
    }
  }
  Vec finite_check{};
  for (Index i = 0; i < span.longest; ++i) finite_check += to[i][0];
  return finite_check;
}

}  // namespace manyfit
