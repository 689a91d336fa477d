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

  // `shared` are the lanes whose design is the store's shared one.
  void write(const Triangle<V>& triangle, const Index* fits, Mask<V> shared = Mask<V>{}) {
    const auto copy = [](const V& entry, V& packed) { packed = entry; };
    pair_response(triangle, copy);
    write_rows<V>(packed_ + design_, response_, store_.response, fits);
    write_values(triangle.nobs, store_.nobs, fits);
    if (store_.design_of) write_values(V{}, store_.design_of, fits);
    if (!any(invert(shared))) return;
    pair_design(triangle, copy);
    if (!store_.design_of) return write_rows<V>(packed_, design_, store_.design, fits);
    int own[kWidth<V>], count = 0;
    for (int l = 0; l < kWidth<V>; ++l) {
      if (lane(keep(shared, splat<V>(1)), l) > 0 || (l > 0 && fits[l] == fits[l - 1])) continue;
      own[count++] = l;
    }
    const Index first = store_.designs->fetch_add(count);
    for (int at = 0; at < count; ++at) {
      double* row = store_.design + (store_.design_of[fits[own[at]]] = first + at) * design_;
      for (Index i = 0; i < design_; ++i) row[i] = lane(packed_[i], own[at]);
    }
  }

  void write_shared(const Triangle<double>& triangle) {
    pair_design(triangle, [](double entry, double& packed) { packed = entry; });
    std::copy_n(packed_.get(), design_, store_.design);
  }

  void read(Triangle<V>& triangle, const Index* fits) {
    triangle.nobs = read_values<V>(store_.nobs, fits);
    read_design(triangle, fits);
    read_response(triangle, fits);
  }

  // As read(), into the same triangle as last time. It is marked, and its design left in place, if that repeats.
  void read_next(Triangle<V>& triangle, const Index* fits) {
    if (!store_.design_of) return read(triangle, fits);
    const V design = read_values<V>(store_.design_of, fits), nobs = read_values<V>(store_.nobs, fits);
    // Any design will do for a fit without rows.
    triangle.repeats_design = has_read_ && !any((nobs > 0.0) & ((design != last_design_) | (nobs != last_nobs_)));
    triangle.nobs = nobs;
    if (!triangle.repeats_design) {
      read_design(triangle, fits);
      last_design_ = design;
      last_nobs_ = nobs;
      has_read_ = true;
    }
    read_response(triangle, fits);
  }

 private:
  MANYFIT_INLINE void read_design(Triangle<V>& triangle, const Index* fits) {
    Index designs[kWidth<V>];
    for (int l = 0; l < kWidth<V>; ++l) designs[l] = store_.design_of ? store_.design_of[fits[l]] : fits[l];
    read_rows<V>(store_.design, designs, design_, packed_);
    pair_design(triangle, [](V& entry, const V& packed) { entry = packed; });
    triangle.shift[0] = V{};
  }

  MANYFIT_INLINE void read_response(Triangle<V>& triangle, const Index* fits) {
    read_rows<V>(store_.response, fits, response_, packed_ + design_);
    pair_response(triangle, [](V& entry, const V& packed) { entry = packed; });
  }

  template <class Owner, class Move>
  MANYFIT_INLINE void pair_design(Owner& triangle, Move move) {
    const Index y = triangle.size - 1;
    V* packed = packed_;
    for (Index i = 0; i < y; ++i) {
      for (Index c = i; c < y; ++c) move(triangle.r[i][c], *packed++);
    }
    for (Index c = 1; c < y; ++c) move(triangle.shift[c], *packed++);
  }

  template <class Owner, class Move>
  MANYFIT_INLINE void pair_response(Owner& triangle, Move move) {
    const Index y = triangle.size - 1;
    V* packed = packed_ + design_;
    for (Index i = 0; i <= y; ++i) move(triangle.r[i][y], *packed++);
    move(triangle.log_weight, *packed++);
    move(triangle.shift[y], *packed);
  }

  TriangleStore store_;
  Index design_, response_;
  Buffer<V> packed_;
  V last_design_{}, last_nobs_{};
  bool has_read_ = false;
};

}  // namespace manyfit
