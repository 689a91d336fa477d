// Products of one matrix of doubles with many columns of lanes. Each lane's sums run in one order, wherever it lies,
// which Eigen's products do not promise.
#pragma once

#include "linalg/matrix.hpp"

namespace manyfit {

// A matrix packed into panels of kRows rows, the last of them padded with zeros.
class Panels {
 public:
  // A tile of this many rows and columns fills the registers.
  static constexpr int kRows = kRegisters == 32 ? 6 : 4, kColumns = kRegisters == 32 ? 4 : 3;

  template <class Entry>
  void pack(Index rows, Index inner, Entry entry) {
    rows_ = rows;
    inner_ = inner;
    values_ = Buffer<double>(round_up(rows, kRows) * inner);
    double* to = values_;
    for (Index first = 0; first < rows; first += kRows) {
      for (Index j = 0; j < inner; ++j) {
        for (Index i = first; i < first + kRows; ++i) *to++ = i < rows ? entry(i, j) : 0;
      }
    }
  }

  // Calls take(row, column, value) for each entry of the product with `count` columns, a panel's rows at a time.
  template <class Take>
  void multiply(MatrixView<Vec> columns, Index count, Take take) const {
    // All the panels pass over a block of columns while it stays in the second-level cache.
    constexpr Index kBlockValues = 200'000 / sizeof(Vec);
    const Index step = kColumns * std::max<Index>(1, kBlockValues / (kColumns * (inner_ + 1)));
    const Buffer<Vec> products(std::min(step, count) * kRows);
    for (Index start = 0; start < count; start += step) {
      const Index width = std::min(step, count - start);
      for (Index first = 0; first < rows_; first += kRows) {
        multiply_panel(values_ + first * inner_, columns.corner(start, 0), width, products);
        const Index height = std::min<Index>(kRows, rows_ - first);
        for (Index c = 0; c < width; ++c) {
          for (Index i = 0; i < height; ++i) take(first + i, start + c, products[c * kRows + i]);
        }
      }
    }
  }

 private:
  void multiply_panel(const double* panel, MatrixView<Vec> columns, Index count, Vec* products) const;

  Index rows_ = 0, inner_ = 0;
  Buffer<double> values_;
};

}  // namespace manyfit
