// The exact test of a scan's pairs.
//
// The covariates are projected out once. A pair then needs only the sums of squares and products of its two
// columns, less those over rows that either lacks. Wherever such a difference could cancel, or the rank rule could
// drop the candidate, the pair is fitted from its rows instead.
#pragma once

#include "estimators/scan_gaps.hpp"
#include "estimators/scan_results.hpp"

namespace manyfit {

// One packet of candidates against each response in turn.
class PacketTester {
 public:
  PacketTester(const Projection& projection, const ResponseDowndates& downdates, const Model& model)
      : projection_(projection),
        downdates_(downdates),
        design_(*projection.design),
        width_(design_.width),
        tolerance_(model.tolerance.back()),
        own_(design_),
        joint_(design_),
        own_effects_(width_),
        joint_effects_(width_),
        y_effects_(width_) {}

  // `effects` is Q' times the packet, of which the first `lanes` are in use.
  void load(ColumnPacket& packet, const Vec* effects, int lanes) {
    packet_ = &packet;
    effects_ = effects;
    lanes_ = lanes;
    pattern_ = -1;
    VecMask regular = packet.is_regular(design_);
    packet.keep_gaps(regular);
    has_gaps_ = packet.has_gaps();
    std::copy_n(effects, width_, own_effects_.get());
    if (has_gaps_) {
      own_.remove_gaps(packet);
      regular &= own_.factor(own_.gram);
      own_.solve_transposed(own_effects_);
    }
    alone_ = {regular, less_squares(packet.square, own_effects_), design_.triangle.nobs - packet.gap_count};
    const Vec length = sqrt(packet.square) + abs(packet.shift) * design_.triangle.r[0][0];
    const Vec rank_tolerance = kRankMargin * (tolerance_ + projection_.covariate_tolerance) * length;
    least_square_ = max(kLeastShare * packet.square, rank_tolerance * rank_tolerance);
  }

  // Adds the pairs to `results`, or to `fallback` if they need a fit from their rows.
  // `product` is the packet times the projected response.
  void test(Index response, Vec product, ScanCollector& results, std::vector<Index>& fallback) {
    const Projection::Response& y = projection_.projected[response];
    const bool joint = y.regular && !y.gaps.empty();
    if (joint) remove_response_gaps(y.gaps, downdates_.pattern_of(response));
    const Remainder& x = joint ? with_response_ : alone_;
    Vec xy = product, yy = splat(y.square);
    if (y.regular && has_gaps_) {
      yy = remove_own_gaps(projection_.column(response), yy);
      (joint ? joint_ : own_).solve_transposed(y_effects_);
      yy = less_squares(yy, y_effects_);
      const Vec* x_effects = joint ? joint_effects_ : own_effects_;
      for (Index j = 0; j < width_; ++j) xy = mul_add(-x_effects[j], y_effects_[j], xy);
    }
    const VecMask constant = packet_->is_constant();
    const Vec coef = xy / x.square, rss = mul_add(-coef, xy, yy);
    const Vec df = x.nobs - (static_cast<double>(width_) + keep(~constant, splat(1)));
    const VecMask accurate = constant | ((x.square > least_square_) & (rss > kLeastShare * y.square));
    const VecMask regular = y.regular ? x.regular & (df > 0.0) & accurate : VecMask{};
    const Vec se = sqrt(rss / df) / sqrt(x.square);
    if (!results.table && !any(~regular | (~constant & (abs(coef) >= results.least_t * se)))) {
      return count_misses(1, results);
    }
    for (int l = 0; l < lanes_; ++l) {
      const Index pair = packet_->at[l] * projection_.responses + response;
      if (!regular[l]) {
        fallback.push_back(pair);
        continue;
      }
      results.add({pair, constant[l] ? kNaN : coef[l], constant[l] ? kNaN : se[l], static_cast<std::int64_t>(x.nobs[l]),
                   static_cast<std::int64_t>(df[l]), constant[l] || projection_.deficient ? kRankDeficient : 0});
    }
  }

  // Counts the pairs with so many responses, which are all regular and none of them hits.
  void count_misses(Index responses, ScanCollector& results) const {
    const VecMask constant = packet_->is_constant();
    Index tested = lanes_;
    for (int l = 0; l < lanes_ && any(constant); ++l) tested -= constant[l] != 0;
    results.outcome.tests += tested * responses;
    results.outcome.by_status[projection_.deficient ? kRankDeficient : 0] += tested * responses;
    results.outcome.by_status[kRankDeficient] += (lanes_ - tested) * responses;
  }

  // What a screen asks for.
  const ColumnPacket& packet() const { return *packet_; }
  VecMask is_regular() const { return alone_.regular; }
  Vec least_square() const { return least_square_; }
  const Downdate& without_gaps() const { return own_; }
  void covariate_coefficients(Vec* coef) const {
    std::copy_n(own_effects_.get(), width_, coef);
    if (has_gaps_) own_.solve(coef);
  }
  // Of a response's sum of squares. The packet must have gaps.
  Vec share_in_gaps(Index response) const {
    Vec square{};
    for (const VecIndex& rows : own_.gap_rows) {
      const Vec value = values_in(projection_.column(response), rows);
      square = mul_add(value, value, square);
    }
    return square / projection_.projected[response].square;
  }

 private:
  static constexpr double kLeastShare = 1e-4;  // of a sum of squares that may be left after a subtraction
  static constexpr double kRankMargin =
      30;  // a candidate within this factor of the rank rule's bound is fitted from its rows
  static constexpr int kEffectsTile = 8;  // sums in registers: enough to hide their latency

  // The candidates over some rows, with the covariates taken out.
  struct Remainder {
    VecMask regular;
    Vec square, nobs;
  };

  Vec less_squares(Vec total, const Vec* effects) const {
    for (Index j = 0; j < width_; ++j) total = mul_add(-effects[j], effects[j], total);
    return total;
  }

  // A response's value in each lane's row, or 0 in the padding row.
  MANYFIT_INLINE Vec values_in(const double* y, const VecIndex& rows) const {
    const auto value_in = [&](Index row) { return y[std::min(row, design_.rows - 1) * Panels::kWidth]; };
    return keep(rows < design_.rows, per_lane<Vec>([&](int l) { return value_in(rows[l]); }));
  }

  // The response is orthogonal to Q over its own rows, so over fewer its effects are minus those of the gaps.
  // Returns what is left of its sum of squares.
  Vec remove_own_gaps(const double* y, Vec square) {
    const Index count = std::ssize(own_.gap_rows);
    in_gaps_.resize(own_.gap_rows.size());
    for (Index i = 0; i < count; ++i) {
      in_gaps_[i] = values_in(y, own_.gap_rows[i]);
      square = mul_add(-in_gaps_[i], in_gaps_[i], square);
    }
    for_tiles<kEffectsTile>(0, width_, [&](auto size, Index first) __attribute__((always_inline)) {
      constexpr int T = size;
      Vec sums[T] = {};
      for (Index i = 0; i < count; ++i) {
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) sums[t] = mul_add(-in_gaps_[i], own_.gap(i)[first + t], sums[t]);
      }
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) y_effects_[first + t] = sums[t];
    });
    return square;
  }

  // Sets with_response_ and joint_effects_. A lane with no gaps of its own gets the same bits either way.
  void remove_response_gaps(const std::vector<Index>& gaps, Index pattern) {
    if (std::exchange(pattern_, pattern) == pattern) return;
    Vec square{};
    for_tiles<kEffectsTile>(0, width_, [&](auto size, Index first) __attribute__((always_inline)) {
      constexpr int T = size;
      Vec sums[T] = {};
      square = Vec{};
      for (const Index row : gaps) {
        const Vec value = packet_->values[row];
        const double* q = design_.row(row) + first;
        square = mul_add(value, value, square);
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) sums[t] = mul_add(value, splat(q[t]), sums[t]);
      }
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) joint_effects_[first + t] = effects_[first + t] - sums[t];
    });
    with_response_ = {alone_.regular, packet_->square - square, alone_.nobs - static_cast<double>(gaps.size())};
    if (has_gaps_) {
      with_response_.nobs += join_gaps(gaps, downdates_.gram(pattern));
      with_response_.regular &= joint_.factor(joint_.gram);
      joint_.solve_transposed(joint_effects_);
    } else {
      substitute_forward(downdates_.root(pattern), downdates_.inv_pivots(pattern), width_, joint_effects_);
    }
    with_response_.square = less_squares(with_response_.square, joint_effects_);
  }

  // Sets the Gram matrix without the gaps of either column, given the response's. Returns how many rows both lack.
  Vec join_gaps(const std::vector<Index>& gaps, MatrixView<double> theirs) {
    const MatrixView<Vec> gram = joint_.gram, own = own_.gram;
    const Index width = width_;
    for (Index j = 0; j < width; ++j) {
      gram[j][j] = (own[j][j] - 1.0) + theirs[j][j];
      for (Index c = j + 1; c < width; ++c) gram[j][c] = own[j][c] + theirs[j][c];
    }
    Vec common{};
    for (const Index row : gaps) {
      const VecMask both = packet_->is_gap(row);
      if (!any(both)) continue;
      common += keep(both, splat(1));
      const double* q = design_.row(row);  // it has been taken out twice
      for (Index j = 0; j < width; ++j) {
        const Vec factor = keep(both, splat(q[j]));
        for (Index c = j; c < width; ++c) gram[j][c] = mul_add(factor, splat(q[c]), gram[j][c]);
      }
    }
    return common;
  }

  const Projection& projection_;
  const ResponseDowndates& downdates_;
  const SharedDesign& design_;
  Index width_;
  double tolerance_;
  Downdate own_, joint_;
  Buffer<Vec> own_effects_, joint_effects_, y_effects_;
  std::vector<Vec> in_gaps_;

  const ColumnPacket* packet_ = nullptr;
  const Vec* effects_ = nullptr;
  int lanes_ = 0;
  bool has_gaps_ = false;
  Remainder alone_{}, with_response_{};
  Index pattern_ = -1;  // of the gaps that with_response_ is for
  Vec least_square_{};
};

}  // namespace manyfit
