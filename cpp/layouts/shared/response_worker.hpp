// Turns packets of responses into triangles. Each costs a product with Q, and shares the design's part.
#pragma once

#include <mutex>

#include "layouts/shared/gaps.hpp"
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

  // `design` must last until the next call.
  void share(const Triangle<double>& design, SharedRow& row) {
    design_ = &design;
    shared_row_ = &row;
    row_ = -1;
  }

  // The lanes `shared` have that design. The lanes `filler` will be written again.
  void write(const Triangle<Vec>& triangle, const Index* fits, VecMask shared, VecMask filler) {
    if (store_) {
      packer_->write(triangle, fits, shared | filler);
      if (row_ < 0 && any(shared)) row_ = shared_row_->in(*store_, *design_);
      for (int l = 0; l < kLanes && row_ > 0; ++l) {
        if (shared[l]) store_->design_of[fits[l]] = row_;
      }
    }
    sink_->take(triangle, fits);
  }

 private:
  const TriangleStore* store_;
  std::optional<TrianglePacker<Vec>> packer_;
  std::unique_ptr<TriangleSink<Vec>> sink_;
  const Triangle<double>* design_ = nullptr;
  SharedRow* shared_row_ = nullptr;
  Index row_ = -1;
};

// Collects the fits that have no rows, and writes them a vector at a time.
class EmptyFits {
 public:
  EmptyFits(Index size, const TriangleStore* store, SharedRow& row, const Estimator& estimator)
      : design_(size), triangle_(size), writer_(store, estimator) {
    design_.clear();
    triangle_.clear();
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

class ResponseWorker {
 public:
  ResponseWorker(const SharedDesign& design, const TriangleStore* store, const Estimator& estimator)
      : width_(design.width),
        whole_(width_ + 1),
        own_(width_ + 1),
        downdate_(design),
        coef_(width_),
        writer_(store, estimator) {}

  // Must come before the first packet on each design.
  void use(const SharedDesign& design, SharedRow& row) {
    design_ = &design;
    downdate_.use(design);
    writer_.share(design.triangle, row);
    for (Index j = 0; j <= width_; ++j) {
      own_.shift[j] = whole_.shift[j] = splat(design.triangle.shift[j]);
      for (Index c = j; c <= width_; ++c) whole_.r[j][c] = splat(design.triangle.r[j][c]);
    }
    whole_.nobs = splat(design.triangle.nobs);
    whole_.log_weight = splat(design.triangle.log_weight);
    whole_.repeats_design = false;  // or the sink would take it for the last one
  }

  // `effects` is Q' times the packet. Returns the lanes that it cannot serve, which must be written later.
  VecMask operator()(ColumnStream& stream, ColumnPacket& packet, Vec* effects, const Index* fits) {
    VecMask regular = packet.is_regular(*design_);
    if (!any(regular)) return ~regular;
    packet.keep_gaps(regular);
    const bool has_gaps = packet.has_gaps();
    Triangle<Vec>& triangle = has_gaps ? own_ : whole_;
    if (has_gaps) {
      downdate_.remove_gaps(packet);
      regular &= downdate_.factor(downdate_.gram);
      downdate_.solve_transposed(effects);
      shrink_design(packet);
    }
    Vec rss = packet.square;
    for (Index j = 0; j < width_; ++j) {
      triangle.r[j][width_] = coef_[j] = keep(regular, effects[j]);
      rss = mul_add(-effects[j], effects[j], rss);
    }
    if (const VecMask cancelled = regular & (rss < kLeastResidualShare * packet.square); any(cancelled)) {
      stream.need_values();
      if (has_gaps) downdate_.solve(coef_);
      rss = select(cancelled, subtract_fit(*design_, packet, coef_), rss);
    }
    triangle.r[width_][width_] = sqrt(keep(regular, rss));
    triangle.shift[width_] = keep(regular, packet.shift);
    if (any(~regular) && has_gaps) own_.take(whole_, ~regular);  // finite filler
    writer_.write(triangle, fits, regular & (packet.gap_count == 0.0), ~regular);
    whole_.repeats_design = true;
    return ~regular;
  }

 private:
  // Under this share of the total, the residual sum of squares is summed rather than found by subtraction.
  static constexpr double kLeastResidualShare = 0.01;  // so the subtraction loses at most two digits

  // The design's triangle without the gaps is C R.
  void shrink_design(const ColumnPacket& packet) {
    for (Index j = 0; j < width_; ++j) {
      for (Index c = j; c < width_; ++c) {
        Vec sum{};
        for (Index i = j; i <= c; ++i) sum = mul_add(downdate_.root[j][i], whole_.r[i][c], sum);
        own_.r[j][c] = sum;
      }
    }
    own_.nobs = whole_.nobs - packet.gap_count;
    own_.log_weight = whole_.log_weight;
    for (Index i = 0; design_->weighted && i < std::ssize(downdate_.gap_rows); ++i) {
      own_.log_weight -= downdate_.gap(i)[width_];
    }
  }

  const SharedDesign* design_ = nullptr;
  Index width_;
  Triangle<Vec> whole_, own_;
  Downdate downdate_;
  Buffer<Vec> coef_;
  ResponseWriter writer_;
};

}  // namespace manyfit
