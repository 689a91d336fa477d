#include "layouts/shared/nonzeros.hpp"

#include "layouts/sparse.hpp"

namespace manyfit {

bool Nonzeros::suits(const Rows& rows, const Operand& column) {
  if (!column.sparse || column.sparse->offset || column.gap_value == 0) return false;
  Index step = 1;
  for (Index axis = std::ssize(rows.batch_shape) - 1; axis >= 0; step *= rows.batch_shape[axis--]) {
    if (rows.batch_shape[axis] > 1 && column.batch_strides[axis] != step) return false;
  }
  return std::ranges::all_of(rows.gaps, is_shared);
}

void Nonzeros::need(const SharedDesign& design, Index first, Index count, Index end) {
  if (first >= first_ && std::min(end, first + count) <= end_) return;
  // A matrix by rows is searched in every row for each strip, so a strip is as wide as about 16 MB allow.
  constexpr Index kStripEntries = 1 << 20, kWidestStrip = 1024;
  const SparseMatrix& matrix = *column_.sparse;
  const Index per_column = matrix.by_row ? matrix.starts[matrix.rows] / matrix.columns : 0;
  const Index width = matrix.by_row ? std::min(kWidestStrip, kStripEntries / (1 + per_column)) : 0;
  first_ = first;
  end_ = std::min(end, first + count * std::max<Index>(1, width / count));
  if (std::ssize(columns_) < end_ - first_) columns_.resize(end_ - first_);
  for (Index at = 0; at < end_ - first_; ++at) {
    Column& column = columns_[at];
    // The memory of one full column must not stay with every place that has had one.
    if (matrix.by_row && std::ssize(column.rows) > 2 * per_column + kWidestStrip) column = {};
    column.rows.clear();
    column.values.clear();
    column.square = 0;
  }
  matrix.for_each_entry(first_, end_, rows_.groups.order, design.start, design.rows,
                        [&](Index c, Index i, double value) {
                          if (value == 0 || design.root_weight[i] == 0) return;
                          const double weighted = value == column_.gap_value ? kNaN : value * design.root_weight[i];
                          Column& column = columns_[c - first_];
                          column.rows.push_back(i);
                          column.values.push_back(weighted);
                          column.square = mul_add(weighted, weighted, column.square);
                        });
}

void Nonzeros::multiply(Index column, const Panels& panels, Index begin, Index end, Vec* products, int l) const {
  constexpr int kWidth = Panels::kWidth;
  const Column& own = columns_[column - first_];
  for_tiles<3>(0, ceil_div(end - begin, kWidth), [&](auto count, Index first) {
    constexpr int T = count;
    const double* panel[T];
    for (int t = 0; t < T; ++t) panel[t] = &panels(0, begin + (first + t) * kWidth);
    double sums[T][kWidth] = {};
    for (std::size_t entry = 0; entry < own.rows.size(); ++entry) {
      const Index at = own.rows[entry] * kWidth;
      const double value = own.values[entry];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        MANYFIT_UNROLL
        for (int c = 0; c < kWidth; ++c) sums[t][c] = mul_add(value, panel[t][at + c], sums[t][c]);
      }
    }
    for (Index c = first * kWidth; c < std::min((first + T) * kWidth, end - begin); ++c) {
      products[c][l] = sums[c / kWidth - first][c % kWidth];
    }
  });
}

double Nonzeros::multiply_one(Index column, const Panels& panels, Index other) const {
  const Column& own = columns_[column - first_];
  const double* values = &panels(0, other);
  double sum = 0;
  for (std::size_t entry = 0; entry < own.rows.size(); ++entry) {
    sum = mul_add(own.values[entry], values[own.rows[entry] * Panels::kWidth], sum);
  }
  return sum;
}

void Nonzeros::scatter(Index column, Vec* values, int l) const {
  const Column& own = columns_[column - first_];
  for (std::size_t entry = 0; entry < own.rows.size(); ++entry) values[own.rows[entry]][l] = own.values[entry];
}

}  // namespace manyfit
