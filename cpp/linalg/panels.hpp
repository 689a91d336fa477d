// A matrix of doubles packed for products with columns of lanes. Each lane's sums run in one order, wherever it lies,
// which Eigen's products do not promise.
#pragma once

#include "linalg/matrix.hpp"

namespace manyfit {

// Columns of length `rows`, in panels that a matrix product reads from end to end.
class Panels {
 public:
  static constexpr int kWidth = kRegisters == 32 ? 6 : 4;
  // A panel's products with this many columns of lanes fill the registers.
  static constexpr int kLaneColumns = kRegisters == 32 ? 4 : 3;

  // Uninitialised, but for zeros in the last panel.
  Panels(Index rows, Index columns) : rows_(rows), columns_(columns), values_(rows * round_up(columns, kWidth)) {
    if (columns % kWidth > 0) std::fill_n(&(*this)(0, columns / kWidth * kWidth), rows * kWidth, 0);
  }

  // From entry(row, column), with zeros to fill the last panel.
  template <class Entry>
  Panels(Index rows, Index columns, Entry entry) : Panels(rows, columns) {
    for (Index first = 0; first < columns; first += kWidth) {
      for (Index i = 0; i < rows; ++i) {
        for (Index c = first; c < first + kWidth; ++c) (*this)(i, c) = c < columns ? entry(i, c) : 0;
      }
    }
  }

  Index columns() const { return columns_; }
  double& operator()(Index row, Index column) const {
    return values_[(column / kWidth * rows_ + row) * kWidth + column % kWidth];
  }

  // Calls take(column, other, their inner product) for each column and each of `count` others.
  template <class Take>
  void multiply(MatrixView<Vec> others, Index count, Take take) const {
    // All the panels pass over a block of the others while it stays in the second-level cache.
    constexpr Index kBlockValues = 200'000 / sizeof(Vec);
    const Index step = kLaneColumns * std::max<Index>(1, kBlockValues / (kLaneColumns * (rows_ + 1)));
    const Buffer<Vec> products(std::min(step, count) * kWidth);
    for (Index start = 0; start < count; start += step) {
      const Index block = std::min(step, count - start);
      for (Index first = 0; first < columns_; first += kWidth) {
        multiply_panel(values_ + first * rows_, others.corner(start, 0), block, products);
        const Index width = std::min<Index>(kWidth, columns_ - first);
        for (Index other = 0; other < block; ++other) {
          for (Index c = 0; c < width; ++c) take(first + c, start + other, products[other * kWidth + c]);
        }
      }
    }
  }

 private:
  void multiply_panel(const double* panel, MatrixView<Vec> others, Index count, Vec* products) const;

  Index rows_, columns_;
  Buffer<double> values_;
};

}  // namespace manyfit
