// Deletes columns from a triangle, and remembers the reflections, so that other responses can follow.
#pragma once

#include <vector>

#include "linalg/householder.hpp"

namespace manyfit {

// The rest of a deleted column's row is absorbed into the triangle of the later columns, as one more row of data.
template <class V>
class DroppedColumns {
 public:
  explicit DroppedColumns(Index size) : y_(size - 1) {}

  Index count() const { return std::ssize(drops_); }

  void forget() {
    drops_.clear();
    reflections_.clear();
  }

  // Clears row j in the lanes `where`, and absorbs it in those that are also `folded`. `row` is (size,) scratch.
  void drop(MatrixView<V> r, Index j, Mask<V> where, Mask<V> folded, V* __restrict row) {
    for (Index c = j; c < y_; ++c) {
      row[c] = keep(folded, r[j][c]);
      r[j][c] = keep(invert(where), r[j][c]);
    }
    const Index first = std::ssize(reflections_);
    for (Index i = j + 1; i < y_; ++i) {
      const V entry = row[i];
      if (!any(entry != 0.0)) continue;
      V* __restrict top = r[i];
      const Reflector<V> reflector(top[i], entry * entry);
      top[i] = reflector.diagonal;
      for (Index c = i + 1; c < y_; ++c) row[c] = mul_add(reflector.apply(top[c], entry * row[c]), entry, row[c]);
      reflections_.push_back({reflector, entry, i});
    }
    drops_.push_back({where, folded, j, first, std::ssize(reflections_)});
    repeat(r, count() - 1, count());
  }

  // Does drops [begin, end) to y's column alone.
  void repeat(MatrixView<V> r, Index begin, Index end) const {
    for (Index at = begin; at < end; ++at) {
      const Drop& drop = drops_[at];
      V rest = keep(drop.folded, r[drop.column][y_]);
      r[drop.column][y_] = keep(invert(drop.where), r[drop.column][y_]);
      for (Index i = drop.first_reflection; i < drop.end_reflection; ++i) {
        const Reflection& step = reflections_[i];
        rest = mul_add(step.reflector.apply(r[step.row][y_], step.entry * rest), step.entry, rest);
      }
      if (any(rest != 0.0)) r[y_][y_] = Reflector<V>(r[y_][y_], rest * rest).diagonal;
    }
  }

 private:
  struct Reflection {
    Reflector<V> reflector;
    V entry;
    Index row;
  };
  struct Drop {
    Mask<V> where, folded;
    Index column, first_reflection, end_reflection;
  };

  Index y_;
  std::vector<Drop> drops_;
  std::vector<Reflection> reflections_;
};

}  // namespace manyfit
