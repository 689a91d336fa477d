#include "layouts/shared/nonzeros.hpp"

#include "layouts/shared/chunk.hpp"
#include "layouts/sparse.hpp"

namespace manyfit {
namespace {

// Calls visit(column, i, value) for the weighted nonzeros of columns [first, end), `height` rows at a time.
template <class Visit>
void for_each_nonzero(const Rows& rows, const Operand& column, const SharedDesign& design, Index first, Index end,
                      Index height, Visit visit) {
  const SparseMatrix matrix = *column.sparse;
  const double *roots = &design.root_weight[0], gap_value = column.gap_value;
  for (Index top = 0; top < design.rows; top += height) {
    matrix.for_each_entry(first, end, rows.groups.order, design.start + top, std::min(height, design.rows - top),
                          [&](Index c, Index i, double value) __attribute__((always_inline)) {
                            const double root = roots[top + i];
                            if (value != 0 && root != 0) visit(c, top + i, value == gap_value ? kNaN : value * root);
                          });
  }
}

// The sums of a strip, and the rows of the design that are in hand, each take about half of a second-level cache.
constexpr Index kCachedDoubles = 1 << 15;

}  // namespace

Index SparseProducts::strip_size(Index count, Index width) {
  constexpr Index kLeastTasks = 16, kColumns = kStreamPackets * kLanes;
  return round_up(1 + std::min(count / kLeastTasks, kCachedDoubles / (width + Panels::kWidth)), kColumns);
}

void SparseProducts::need(const SharedDesign& design, const Panels& panels, Index width, Index first, Index count,
                          Index end) {
  if (width == width_ && first >= first_ && std::min(end, first + count) <= end_) return;
  constexpr int kWidth = Panels::kWidth;
  const Index padded = round_up(width, kWidth), stride = stride_ = padded + kWidth;
  width_ = width;
  first_ = first;
  end_ = std::min(end, first + round_up(1 + kCachedDoubles / (width + kWidth), count));
  sums_.assign((end_ - first_) * stride, 0);

  // Each block of rows costs a search in every column, so it must hold several nonzeros of a typical one.
  constexpr Index kLeastPerSearch = 32;
  const SparseMatrix& matrix = *column_.sparse;
  const Index per_column = 1 + matrix.starts[matrix.by_row ? matrix.rows : matrix.columns] / matrix.columns;
  const Index height = 1 + std::max(kCachedDoubles / padded, kLeastPerSearch * design.rows / per_column);
  const double* q = &panels(0, 0);
  const Index panel_step = padded > kWidth ? &panels(0, kWidth) - q : 0;
  double* sums = sums_.data();
  for_each_nonzero(rows_, column_, design, first_, end_, height, [=](Index c, Index i, double value) {
    double* own = sums + (c - first) * stride;
    const double* row = q + i * kWidth;
    for (const double* last = own + padded; own < last; own += kWidth, row += panel_step) {
      if constexpr (kWidth == kLanes) {
        store(own, mul_add(splat(value), load(row), load(own)));
      } else {
        MANYFIT_UNROLL
        for (int t = 0; t < kWidth; ++t) own[t] = mul_add(value, row[t], own[t]);
      }
    }
    own[0] = mul_add(value, value, own[0]);
    own[1] += 1;
  });
}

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
  }
  for_each_nonzero(rows_, column_, design, first_, end_, design.rows, [&](Index c, Index i, double value) {
    columns_[c - first_].rows.push_back(i);
    columns_[c - first_].values.push_back(value);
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
