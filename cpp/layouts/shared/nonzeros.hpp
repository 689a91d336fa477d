// Products of sparse columns with a shared design, at a cost in proportion to their nonzeros.
#pragma once

#include "layouts/shared/design.hpp"

namespace manyfit {

// The products of a strip of neighbouring columns with the first columns of a design, and with themselves. The strip is
// wide, so that a row of the design serves many nonzeros while it is in cache.
class SparseProducts {
 public:
  // The columns of a strip, and so of a task, out of so many.
  static Index strip_size(Index count, Index width);

  SparseProducts(const Rows& rows, const Operand& column) : rows_(rows), column_(column) {}

  void forget() { first_ = end_ = 0; }

  // Sums columns [first, first + count), unless it has them, and more of those up to `end`.
  void need(const SharedDesign& design, const Panels& panels, Index width, Index first, Index count, Index end);

  const double* products(Index column) const { return &sums_[(column - first_) * stride_]; }
  // NaN if the column has a gap.
  double square(Index column) const { return products(column)[stride_ - Panels::kWidth]; }
  bool is_zero(Index column) const { return products(column)[stride_ - Panels::kWidth + 1] == 0; }

 private:
  const Rows& rows_;
  const Operand& column_;
  Index first_ = 0, end_ = 0, width_ = 0, stride_ = 0;
  std::vector<double> sums_;  // by column: whole panels of products, then one with the square and the count of nonzeros
};

// The weighted nonzeros of a strip of neighbouring columns, in the rows that a design uses.
class Nonzeros {
 public:
  // Whether the entries that `column`, an operand of `rows`, does not store are zeros, and its batch is its columns.
  static bool suits(const Rows& rows, const Operand& column);

  Nonzeros(const Rows& rows, const Operand& column) : rows_(rows), column_(column) {}

  void forget() { first_ = end_ = 0; }

  // Lists columns [first, first + count), unless it has them, with more up to `end` if that is cheaper.
  void need(const SharedDesign& design, Index first, Index count, Index end);

  // Lane l of products[c - begin] becomes the column times column c of the panels. `begin` starts a panel.
  void multiply(Index column, const Panels& panels, Index begin, Index end, Vec* products, int l) const;
  double multiply_one(Index column, const Panels& panels, Index other) const;

  // Into lane l of values that are 0.
  void scatter(Index column, Vec* values, int l) const;

 private:
  struct Column {
    std::vector<Index> rows;
    std::vector<double> values;
  };

  const Rows& rows_;
  const Operand& column_;
  Index first_ = 0, end_ = 0;
  std::vector<Column> columns_;
};

}  // namespace manyfit
