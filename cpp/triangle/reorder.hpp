// The triangle of some of the columns, in another order.
#pragma once

#include <vector>

#include "linalg/householder.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

// `columns` are those of [1 X y] to keep, from 0 to y's.
template <class V>
class Reorderer {
 public:
  explicit Reorderer(const std::vector<Index>& columns)
      : columns_(columns), result_(std::ssize(columns)), row_(result_.size), unit_(result_.size) {}

  const Triangle<V>& operator()(const Triangle<V>& from) {
    const Index size = result_.size;
    result_.clear();
    result_.count_rows(from.nobs, from.log_weight);
    for (Index c = 0; c < size; ++c) {
      result_.shift[c] = from.shift[columns_[c]];
      result_.r[0][c] = from.r[0][columns_[c]];
      V peak{};
      for (Index i = 1; i <= columns_[c]; ++i) peak = max(abs(from.r[i][columns_[c]]), peak);
      unit_[c] = binary_unit(peak);
    }
    for (Index i = 1; i < from.size; ++i) {
      for (Index c = 1; c < size; ++c)
        row_[c] = i <= columns_[c] ? from.r[i][columns_[c]] * unit_reciprocal(unit_[c]) : V{};
      absorb_row<V>(result_.r.corner(1, 1), row_ + 1, size - 1);
    }
    for (Index c = 1; c < size; ++c) {
      for (Index i = 1; i <= c; ++i) result_.r[i][c] *= unit_[c];
    }
    return result_;
  }

 private:
  const std::vector<Index>& columns_;
  Triangle<V> result_;
  Buffer<V> row_, unit_;
};

}  // namespace manyfit
