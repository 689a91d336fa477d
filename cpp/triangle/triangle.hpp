// The triangle: all that least squares needs of the rows.
#pragma once

#include "linalg/matrix.hpp"

namespace manyfit {

// The upper factor R of sqrt(w) * [1, X - shift, y - shift], one per lane. The column of ones is there with
// or without an intercept; the solvers take it out. Entries under the diagonal are never read.
template <class V>
struct Triangle {
  Index size;  // predictors + 2
  Matrix<V> r;
  Buffer<V> shift;         // (size,), near the column means; shift[0] is 0
  V nobs{}, log_weight{};  // the second is the sum of log(w), for the likelihood

  // Set by a layout that passes this object again and again with only y's column changed.
  bool repeats_design = false;

  explicit Triangle(Index columns) : size(columns), r(columns, columns), shift(columns) {}

  void clear() {
    for (Index i = 0; i < size; ++i) {
      shift[i] = V{};
      V* row = r[i];
      for (Index c = i; c < size; ++c) row[c] = V{};
    }
    nobs = log_weight = V{};
  }

  void count_rows(V rows, V their_log_weight) {
    nobs += rows;
    log_weight += their_log_weight;
  }

  // Takes the lanes `where` from another.
  void take(const Triangle& other, Mask<V> where) {
    for (Index i = 0; i < size; ++i) {
      shift[i] = select(where, other.shift[i], shift[i]);
      for (Index c = i; c < size; ++c) r[i][c] = select(where, other.r[i][c], r[i][c]);
    }
    nobs = select(where, other.nobs, nobs);
    log_weight = select(where, other.log_weight, log_weight);
  }
};

}  // namespace manyfit
