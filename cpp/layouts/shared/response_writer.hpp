// Where the triangles of many responses go: to a sink, and to a store in which they share their designs.
#pragma once

#include <mutex>
#include <optional>

#include "layouts/triangles.hpp"
#include "triangle/pack.hpp"

namespace manyfit {

// A row of a store's designs that many fits point to. It is taken on first use, so the rows never outnumber the fits.
class SharedRow {
 public:
  Index in(const TriangleStore& store, const Triangle<double>& design) {
    std::call_once(taken_, [&] { write(store, design, store.designs->fetch_add(1)); });
    return row_;
  }

  // Takes row 0, which the store sets aside.
  void take_first(const TriangleStore& store, const Triangle<double>& design) {
    std::call_once(taken_, [&] { write(store, design, 0); });
  }

 private:
  void write(TriangleStore store, const Triangle<double>& design, Index row) {
    row_ = row;
    store.design += row * TriangleStore::design_width(store.size);
    TrianglePacker<double>(store).write_shared(design);
  }

  std::once_flag taken_;
  Index row_ = 0;
};

// Passes triangles to one sink, and to the store if there is one.
class ResponseWriter {
 public:
  ResponseWriter(const TriangleStore* store, const Estimator& estimator) : store_(store), sink_(estimator.sink(Vec{})) {
    if (store) packer_.emplace(*store);
  }

  // The row of the design that write() shares. Both arguments must last until the next call.
  void share(const Triangle<double>& design, SharedRow& row) {
    design_ = &design;
    shared_row_ = &row;
    row_ = kNoRow;
  }

  // The lanes `shared` have that design, or the one at `other_row` if it is given. The lanes `filler` will be written
  // again.
  void write(const Triangle<Vec>& triangle, const Index* fits, VecMask shared, VecMask filler,
             Index other_row = kNoRow) {
    if (store_) {
      packer_->write(triangle, fits, shared | filler);
      if (row_ == kNoRow && other_row == kNoRow && any(shared)) row_ = shared_row_->in(*store_, *design_);
      const Index row = other_row == kNoRow ? row_ : other_row;
      for (int l = 0; l < kLanes && row > 0; ++l) {
        if (shared[l]) store_->design_of[fits[l]] = row;
      }
    }
    sink_->take(triangle, fits);
  }

  // Of the design of a fit that has been written.
  Index row_of(Index fit) const { return store_ ? store_->design_of[fit] : 0; }

 private:
  static constexpr Index kNoRow = -1;

  const TriangleStore* store_;
  std::optional<TrianglePacker<Vec>> packer_;
  std::unique_ptr<TriangleSink<Vec>> sink_;
  const Triangle<double>* design_ = nullptr;
  SharedRow* shared_row_ = nullptr;
  Index row_ = kNoRow;
};

// Collects the fits that have no rows, and writes them a vector at a time.
class EmptyFits {
 public:
  EmptyFits(Index size, const TriangleStore* store, SharedRow& row, const Estimator& estimator)
      : design_(size), triangle_(size), writer_(store, estimator) {
    design_.clear();
    triangle_.clear();
    triangle_.repeats_design = true;
    writer_.share(design_, row);
  }

  void add(Index fit) {
    fits_[count_++] = fit;
    if (count_ == kLanes) flush();
  }

  void flush() {
    if (count_ == 0) return;
    std::fill(fits_ + count_, fits_ + kLanes, fits_[count_ - 1]);
    writer_.write(triangle_, fits_, ~VecMask{}, VecMask{});
    count_ = 0;
  }

 private:
  Triangle<double> design_;
  Triangle<Vec> triangle_;
  ResponseWriter writer_;
  Index fits_[kLanes] = {};
  int count_ = 0;
};

}  // namespace manyfit
