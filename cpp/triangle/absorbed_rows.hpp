// Absorbs single rows into a triangle, and remembers the reflections, so that other responses can follow at little
// cost.
#pragma once

#include <vector>

#include "linalg/householder.hpp"

namespace manyfit {

template <class V>
class AbsorbedRows {
 public:
  explicit AbsorbedRows(Index size) : y_(size - 1) {}

  void forget() {
    ends_.clear();
    reflections_.clear();
  }

  // Absorbs row[first:y], which it overwrites, into the design's columns. Rows are numbered from 0 as they come.
  void absorb_design(MatrixView<V> r, Index first, V* __restrict row) {
    for (Index j = first; j < y_; ++j) {
      const V entry = row[j];
      if (!any(entry != 0.0)) continue;
      V* __restrict top = r[j];
      const Reflector<V> reflector(top[j], entry * entry);
      top[j] = reflector.diagonal;
      for (Index c = j + 1; c < y_; ++c) row[c] = mul_add(reflector.apply(top[c], entry * row[c]), entry, row[c]);
      reflections_.push_back({reflector, entry, j});
    }
    ends_.push_back(std::ssize(reflections_));
  }

  // Absorbs that row's value of y.
  void absorb_response(MatrixView<V> r, Index number, V value) const {
    for (Index i = number > 0 ? ends_[number - 1] : 0; i < ends_[number]; ++i) {
      const Reflection& step = reflections_[i];
      value = mul_add(step.reflector.apply(r[step.column][y_], step.entry * value), step.entry, value);
    }
    if (any(value != 0.0)) r[y_][y_] = Reflector<V>(r[y_][y_], value * value).diagonal;
  }

 private:
  struct Reflection {
    Reflector<V> reflector;
    V entry;
    Index column;
  };

  Index y_;
  std::vector<Index> ends_;  // of each row's reflections
  std::vector<Reflection> reflections_;
};

}  // namespace manyfit
