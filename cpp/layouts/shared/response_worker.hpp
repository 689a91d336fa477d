// Turns packets of responses into triangles. Each costs a product with Q, and shares the design's part.
#pragma once

#include "layouts/shared/gaps.hpp"
#include "layouts/shared/response_writer.hpp"

namespace manyfit {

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
    pattern_.clear();
    last_ = nullptr;
  }

  // `effects` is Q' times the packet. Returns the lanes that it cannot serve, which must be written later.
  VecMask operator()(ColumnStream& stream, ColumnPacket& packet, Vec* effects, const Index* fits) {
    VecMask regular = packet.is_in_range() & (design_->triangle.nobs - packet.gap_count > static_cast<double>(width_));
    if (!any(regular)) return ~regular;
    packet.keep_gaps(regular);
    if (!packet.has_gaps()) {
      add_response(whole_, stream, packet, effects, regular);
      mark_repeat(whole_, true);
      writer_.write(whole_, fits, regular, ~regular);
      return ~regular;
    }
    int leader = 0;
    while (!regular[leader]) ++leader;
    const bool uniform = spread_common_gaps(packet, regular, leader);
    const bool repeated =
        uniform && std::ranges::equal(packet.gap_bits, pattern_, {}, [](VecBits bits) { return bits[0]; });
    if (!repeated) {
      trusted_ = shrink_design(packet);
      pattern_.clear();
      for (Index word = 0; uniform && word < std::ssize(packet.gap_bits); ++word)
        pattern_.push_back(packet.gap_bits[word][0]);
    }
    regular &= trusted_;
    if (!any(regular)) return ~regular;
    downdate_.solve_transposed(effects);
    add_response(own_, stream, packet, effects, regular);
    mark_repeat(own_, repeated);
    if (repeated) {
      writer_.write(own_, fits, regular, ~regular, pattern_row_);
    } else {
      writer_.write(own_, fits, regular & (packet.gap_count == 0.0), ~regular);
      pattern_row_ = writer_.row_of(fits[leader]);
    }
    return ~regular;
  }

 private:
  // Under this share of the total, the residual sum of squares is summed rather than found by subtraction.
  static constexpr double kLeastResidualShare = 0.01;  // so the subtraction loses at most two digits

  // If the `regular` lanes all have the gaps of the `leader`, gives them to the others too and returns true.
  static bool spread_common_gaps(ColumnPacket& packet, VecMask regular, int leader) {
    for (const VecBits& bits : packet.gap_bits) {
      if (any(regular & (bits != bits[leader]))) return false;
    }
    for (VecBits& bits : packet.gap_bits) bits = VecBits{} + bits[leader];
    packet.gap_count = splat(packet.gap_count[leader]);
    return true;
  }

  // Gives own_ the design without the gaps, whose triangle is C R. Returns where that can be trusted; the other lanes
  // get the whole design, as finite filler.
  VecMask shrink_design(const ColumnPacket& packet) {
    const VecMask mostly_gaps = 2.0 * packet.gap_count > whole_.nobs;
    const VecMask trusted = downdate_.factor_without_gaps(packet, mostly_gaps);
    for (Index j = 0; j < width_; ++j) {
      for (Index c = j; c < width_; ++c) {
        Vec sum{};
        for (Index i = j; i <= c; ++i) sum = mul_add(downdate_.root[j][i], whole_.r[i][c], sum);
        own_.r[j][c] = select(trusted, sum, whole_.r[j][c]);
      }
    }
    Vec listed{};
    for (Index i = 0; design_->weighted && i < std::ssize(downdate_.gap_rows); ++i) listed += downdate_.gap(i)[width_];
    own_.log_weight = select(mostly_gaps, listed, whole_.log_weight - listed);
    own_.nobs = whole_.nobs - keep(trusted, packet.gap_count);
    return trusted;
  }

  // Fills y's column of a triangle, with zeros in the lanes that are not `regular`.
  void add_response(Triangle<Vec>& triangle, ColumnStream& stream, ColumnPacket& packet, const Vec* effects,
                    VecMask regular) {
    Vec rss = packet.square;
    for (Index j = 0; j < width_; ++j) {
      triangle.r[j][width_] = coef_[j] = keep(regular, effects[j]);
      rss = mul_add(-effects[j], effects[j], rss);
    }
    if (const VecMask cancelled = regular & (rss < kLeastResidualShare * packet.square); any(cancelled)) {
      stream.need_values();
      if (packet.has_gaps()) downdate_.solve(coef_);
      rss = select(cancelled, subtract_fit(*design_, packet, coef_), rss);
    }
    triangle.r[width_][width_] = sqrt(keep(regular, rss));
    triangle.shift[width_] = keep(regular, packet.shift);
  }

  // A sink reuses its work while triangles are marked as repeats, so one that is not must come between any two designs.
  void mark_repeat(Triangle<Vec>& triangle, bool unchanged) {
    triangle.repeats_design = unchanged && (!after_repeat_ || last_ == &triangle);
    after_repeat_ = triangle.repeats_design;
    last_ = &triangle;
  }

  const SharedDesign* design_ = nullptr;
  Index width_;
  Triangle<Vec> whole_, own_;
  Downdate downdate_;
  Buffer<Vec> coef_;
  ResponseWriter writer_;

  // The gaps that own_ was made for, if all its lanes have the same, and their design's row in the store.
  std::vector<std::uint64_t> pattern_;
  Index pattern_row_ = 0;
  VecMask trusted_{};

  const Triangle<Vec>* last_ = nullptr;  // that the sink took, if it is on this design
  bool after_repeat_ = false;
};

}  // namespace manyfit
