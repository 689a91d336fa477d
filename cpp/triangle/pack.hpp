// Moves triangles between the lanes and a TriangleStore.
#pragma once

#include "runtime/transpose.hpp"
#include "triangle/store.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

template <class V>
class TrianglePacker {
 public:
  explicit TrianglePacker(const TriangleStore& store)
      : store_(store),
        design_(TriangleStore::design_width(store.size)),
        response_(TriangleStore::response_width(store.size)),
        packed_(design_ + response_) {}

  void write(const Triangle<V>& triangle, const Index* fits) {
    pair_up(triangle, [](const V& entry, V& packed) { packed = entry; });
    write_rows<V>(packed_, design_, store_.design, fits);
    write_rows<V>(packed_ + design_, response_, store_.response, fits);
    write_values(triangle.nobs, store_.nobs, fits);
  }

  void read(Triangle<V>& triangle, const Index* fits) {
    read_rows<V>(store_.design, fits, design_, packed_);
    read_rows<V>(store_.response, fits, response_, packed_ + design_);
    pair_up(triangle, [](V& entry, const V& packed) { entry = packed; });
    triangle.shift[0] = V{};
    triangle.nobs = read_values<V>(store_.nobs, fits);
  }

 private:
  template <class Owner, class Move>
  MANYFIT_INLINE void pair_up(Owner& triangle, Move move) {
    const Index y = triangle.size - 1;
    V* packed = packed_;
    for (Index i = 0; i < y; ++i) {
      for (Index c = i; c < y; ++c) move(triangle.r[i][c], *packed++);
    }
    for (Index c = 1; c < y; ++c) move(triangle.shift[c], *packed++);
    for (Index i = 0; i <= y; ++i) move(triangle.r[i][y], *packed++);
    move(triangle.log_weight, *packed++);
    move(triangle.shift[y], *packed);
  }

  TriangleStore store_;
  Index design_, response_;
  Buffer<V> packed_;
};

}  // namespace manyfit
