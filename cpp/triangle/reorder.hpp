// The triangle of some of the columns, in another order.
#pragma once

#include <vector>

#include "triangle/absorbed_rows.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

// `columns` are those of [1 X y] to keep, from 0 to y's.
template <class V>
class Reorderer {
 public:
  explicit Reorderer(const std::vector<Index>& columns)
      : columns_(columns),
        y_(std::ssize(columns) - 1),
        result_(y_ + 1),
        absorbed_(y_ + 1),
        row_(y_ + 1),
        unit_(y_ + 1) {}

  // With `repeats_design`, all but y's column must be as it was in the last call.
  const Triangle<V>& operator()(const Triangle<V>& from, bool repeats_design) {
    result_.repeats_design = repeats_design;
    result_.nobs = from.nobs;
    result_.log_weight = from.log_weight;
    if (!repeats_design) reorder_design(from);
    start_column(from, y_);
    for (Index i = 1; i < from.size; ++i) absorbed_.absorb_response(result_.r, i - 1, scaled(from, i, y_));
    finish_column(y_);
    return result_;
  }

 private:
  void reorder_design(const Triangle<V>& from) {
    absorbed_.forget();
    for (Index c = 0; c < y_; ++c) start_column(from, c);
    for (Index i = 1; i < from.size; ++i) {
      for (Index c = 1; c < y_; ++c) row_[c] = scaled(from, i, c);
      absorbed_.absorb_design(result_.r, 1, row_);
    }
    for (Index c = 1; c < y_; ++c) finish_column(c);
  }

  // The first row stays as it is. The others are absorbed afresh, in a unit that lets them be squared.
  void start_column(const Triangle<V>& from, Index c) {
    result_.shift[c] = from.shift[columns_[c]];
    result_.r[0][c] = from.r[0][columns_[c]];
    for (Index i = 1; i <= c; ++i) result_.r[i][c] = V{};
    V peak{};
    for (Index i = 1; i <= columns_[c]; ++i) peak = max(abs(from.r[i][columns_[c]]), peak);
    unit_[c] = binary_unit(peak);
  }

  V scaled(const Triangle<V>& from, Index i, Index c) const {
    return i <= columns_[c] ? from.r[i][columns_[c]] * unit_reciprocal(unit_[c]) : V{};
  }

  void finish_column(Index c) {
    for (Index i = 1; i <= c; ++i) result_.r[i][c] *= unit_[c];
  }

  const std::vector<Index>& columns_;
  Index y_;
  Triangle<V> result_;
  AbsorbedRows<V> absorbed_;
  Buffer<V> row_, unit_;
};

}  // namespace manyfit
