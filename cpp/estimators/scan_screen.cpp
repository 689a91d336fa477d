// Let x and y be a pair's columns, each orthogonal to Q over its own rows, 0 in its gaps, and of norm 1. With no gaps
// their correlation is x'y, and rounding them by columns of norms e and f moves that by at most e + (1 + e) f.
//
// With gaps, let a be x's sum of squares over y's gaps, and b that of y over x's. Let the gaps of y and of x take at
// most u and v from any eigenvalue of Q'Q, which leaves at least c = 1 - u - v. Over the rows that both have, |Q'x|^2
// <= u a and |Q'y|^2 <= v b. So taking Q out again leaves x a sum of squares of at least 1 - a (1 + u / c), and y at
// least 1 - b (1 + v / c), and moves their product by at most sqrt(u a v b) / c.
#include "estimators/scan_screen.hpp"

namespace manyfit {
namespace {

// A screen pays if it clears nearly all pairs that are noise: those whose |t| is under about this.
constexpr double kLeastClearedT = 2.6;
// What rounding to bytes typically adds to the bound on a correlation.
constexpr double kTypicalByteError = 0.04;
// Preparing a column costs about as much as one exact test for each covariate, and this many more.
constexpr Index kPreparingCost = 16;

// These keep a cleared pair far from every reason to fit it from its rows.
constexpr double kLeastEigenvalueLeft = 0.35;  // over 1 / 3, so the downdate is trusted
constexpr double kLeastSquareLeft = 0.25;      // of either column, by the other's gaps
constexpr double kLeastSquareMargin = 8;       // over the candidate's least sum of squares: twice 1 / kLeastSquareLeft
constexpr double kMostClearedCorrelation = 0.95;  // so the residual sum of squares does not cancel

// A response that loses over five digits to the covariates is not orthogonal enough to them for the slack below.
constexpr double kLeastScreenedShare = 1e-10;
// Added to each correlation, for all rounding in doubles: a thousand times eps * 1e5 * 1e2, the most that the
// response and the candidate may each have lost, and as much again for the exact test.
constexpr double kDoubleSlack = 1e-5;
// The same for each term of a sum in floats, twice their unit roundoff.
constexpr double kFloatSlack = 0x1p-23;

// Where there is a degree of freedom left, even if the other column of a pair has as many gaps.
VecMask has_rows_to_spare(const SharedDesign& design, Vec gap_count) {
  return 2.0 * gap_count + 2.0 < design.triangle.nobs - static_cast<double>(design.width);
}

// Bounds the largest eigenvalue of L = I - gram by the fourth root of the Frobenius norm of L^4.
Vec largest_loss(const Downdate& downdate) {
  const Index width = downdate.width;
  Matrix<Vec> power(width, width), square(width, width);
  for (Index j = 0; j < width; ++j) {
    for (Index c = j; c < width; ++c) power[j][c] = power[c][j] = splat(c == j) - downdate.gram[j][c];
  }
  Vec norm_square{};
  for (int turn = 0; turn < 2; ++turn) {
    norm_square = Vec{};
    for (Index j = 0; j < width; ++j) {
      for (Index c = j; c < width; ++c) {
        Vec sum{};
        for (Index i = 0; i < width; ++i) sum = mul_add(power[j][i], power[c][i], sum);
        square[j][c] = square[c][j] = sum;
        norm_square = mul_add(c == j ? sum : 2.0 * sum, sum, norm_square);
      }
    }
    std::swap(power, square);
  }
  return sqrt(sqrt(sqrt(norm_square)));
}

Index padded_rows(const SharedDesign& design) { return round_up(design.rows, BytePrecision::kRowsPerWord); }

}  // namespace

bool RoundedResponses::is_worthwhile(const Projection& projection, Index candidates, double least_t) {
  return least_t >= kLeastClearedT &&
         std::min(candidates, projection.responses) >= 2 * (projection.design->width + kPreparingCost);
}

RoundedResponses::RoundedResponses(const Projection& of, double least_t, Job& job)
    : projection(of),
      in_bytes(kMultipliesBytes && least_t - kTypicalByteError * sqrt(of.design->triangle.nobs) >= kLeastClearedT),
      words(ceil_div(of.design->rows, in_bytes ? BytePrecision::kRowsPerWord : HalfWordPrecision::kRowsPerWord)),
      bounds(of.responses),
      panel_height_(words + ceil_div(words, kSegmentWords)),
      words_(ceil_div(of.responses, Panels::kWidth) * panel_height_) {
  std::memset(words_ + (of.responses - 1) / Panels::kWidth * panel_height_, 0, panel_height_ * sizeof(ResponseWords));
  job.for_ranges(of.responses, Projection::kResponsesPerTask, [&](Index begin, Index end) {
    Buffer<Vec> values(padded_rows(*of.design));
    std::fill_n(values.get(), padded_rows(*of.design), Vec{});
    Downdate downdate(*of.design);
    for (Index first = begin; first < end; first += kLanes) add_packet(first, least_t, values, downdate);
  });
}

void RoundedResponses::add_packet(Index first, double least_t, Vec* values, Downdate& downdate) {
  const SharedDesign& design = *projection.design;
  Index at[kLanes];
  Vec scale{}, gap_count{}, eighth_powers{};
  for (int l = 0; l < kLanes; ++l) {
    const Projection::Response& y = projection.projected[at[l] = std::min(first + l, projection.responses - 1)];
    if (y.regular && y.share_left > kLeastScreenedShare) scale[l] = 1 / sqrt(y.square);
    gap_count[l] = static_cast<double>(y.gaps.size());
  }
  for (Index i = 0; i < design.rows; ++i) {
    values[i] = scale * per_lane<Vec>([&](int l) { return projection.column(at[l])[i * Panels::kWidth]; });
    const Vec square = values[i] * values[i], fourth = square * square;
    eighth_powers = mul_add(fourth, fourth, eighth_powers);
  }
  const Rounding rounding =
      in_bytes ? round_packet<BytePrecision>(values, first) : round_packet<HalfWordPrecision>(values, first);
  Vec loss{};
  if (any(gap_count > 0.0)) {
    projection.remove_gaps(at, downdate);
    loss = largest_loss(downdate);
  }
  const Vec most_df = design.triangle.nobs - static_cast<double>(design.width + 1) - gap_count;
  const double slack = kDoubleSlack + 4 * kFloatSlack * static_cast<double>(1 + ceil_div(words, kSegmentWords));
  const Vec correlation = min(least_t / sqrt(least_t * least_t + most_df), splat(kMostClearedCorrelation)) - slack;
  const VecMask screened = (scale > 0.0) & has_rows_to_spare(design, gap_count);
  for (int l = 0; l < kLanes; ++l) {
    // The tail is by Hölder's inequality.
    bounds[at[l]] = {rounding.step[l], rounding.error[l], loss[l], sqrt(sqrt(eighth_powers[l])),
                     screened[l] ? std::max(correlation[l], 0.0) : 0};
  }
}

template <class Precision>
Rounding RoundedResponses::round_packet(const Vec* values, Index first) {
  const int lanes = static_cast<int>(std::min<Index>(kLanes, projection.responses - first));
  const auto column = [&](int l, Index row) -> std::int32_t& {
    return words_[(first + l) / Panels::kWidth * panel_height_ + row][(first + l) % Panels::kWidth];
  };
  const Rounding rounding =
      round_columns<Precision>(values, words, Precision::kMostResponse, 0, [&](Index word, VecBits packed) {
        for (int l = 0; l < lanes; ++l)
          column(l, word + word / kSegmentWords + 1) = static_cast<std::int32_t>(packed[l]);
      });
  const auto offsets = (VecWords)(VecHalfWords{} + 0x101 * Precision::kCandidateOffset);
  for (Index start = 0; start < panel_height_; start += kSegmentWords + 1) {
    typename Precision::Sums sums{};
    for (Index row = start + 1; row < std::min(panel_height_, start + kSegmentWords + 1); ++row) {
      VecWords y{};
      for (int l = 0; l < lanes; ++l) y[l] = column(l, row);
      sums -= Precision::multiply(offsets, y);
    }
    for (int l = 0; l < lanes; ++l) column(l, start) = ((VecWords)sums)[l];
  }
  return rounding;
}

Screen::Screen(const RoundedResponses& responses)
    : responses_(responses),
      design_(*responses.projection.design),
      values_(padded_rows(design_)),
      coef_(design_.width),
      words_(responses.words) {
  std::fill_n(values_.get(), padded_rows(design_), Vec{});
  std::memset(words_.get(), 0, responses.words * sizeof(CandidateWords));
  if (!responses.projection.has_gaps()) return;
  squares_ = Buffer<VecFloats[kStreamPackets]>(design_.rows);
  std::memset(squares_.get(), 0, design_.rows * sizeof(squares_[0]));
}

void Screen::load(int slot, const PacketTester& tester) {
  ColumnPacket rest = tester.packet();
  std::copy_n(std::exchange(rest.values, values_), design_.rows, values_.get());
  tester.covariate_coefficients(coef_);
  const Vec square = subtract_fit(design_, rest, coef_);
  const VecMask regular = tester.is_regular() & has_rows_to_spare(design_, rest.gap_count);
  const VecMask varies = regular & (square > kLeastSquareMargin * tester.least_square());
  const Vec scale = 1.0 / sqrt(square);
  for (Index i = 0; i < design_.rows; ++i) values_[i] = keep(varies, values_[i] * scale);
  for (Index i = 0; squares_ && i < design_.rows; ++i) {
    using Floats = float __attribute__((vector_size(sizeof(Vec) / 2)));
    const Floats narrow = __builtin_convertvector(values_[i] * values_[i], Floats);
    std::memcpy(reinterpret_cast<char*>(squares_[i]) + slot * sizeof narrow, &narrow, sizeof narrow);
  }
  const Rounding rounding =
      responses_.in_bytes ? round_packet<BytePrecision>(slot) : round_packet<HalfWordPrecision>(slot);
  bounds_[slot] = {.step = rounding.step,
                   .error = select(varies | (regular & rest.is_constant()), rounding.error, splat(kInfinity)),
                   .loss = rest.has_gaps() ? largest_loss(tester.without_gaps()) : Vec{},
                   .gap_power = sqrt(rest.gap_count * sqrt(rest.gap_count)),
                   .has_gaps = rest.has_gaps(),
                   .tester = &tester};
}

template <class Precision>
Rounding Screen::round_packet(int slot) {
  return round_columns<Precision>(values_, responses_.words, Precision::kMostCandidate, Precision::kCandidateOffset,
                                  [&](Index word, VecBits packed) {
                                    using Words = std::uint32_t __attribute__((vector_size(sizeof(Vec) / 2)));
                                    const Words narrow = __builtin_convertvector(packed, Words);
                                    std::memcpy(reinterpret_cast<char*>(words_[word]) + slot * sizeof narrow, &narrow,
                                                sizeof narrow);
                                  });
}

// `product` bounds |x'y|, and the last two bound a and b.
MANYFIT_INLINE VecMask Screen::is_clear_with_gaps(const Bounds& x, const RoundedResponses::Bounds& y, Vec product,
                                                  Vec x_in_gaps, Vec y_in_gaps) {
  const Vec eigenvalue = 1.0 - y.loss - x.loss, inverse = 1.0 / eigenvalue;
  const Vec x_effects = y.loss * x_in_gaps * inverse, x_left = 1.0 - x_in_gaps - x_effects;
  Vec y_left = splat(1);
  if (x.has_gaps) {
    const Vec y_effects = x.loss * y_in_gaps * inverse;
    y_left -= y_in_gaps + y_effects;
    product += sqrt(x_effects * y_effects);
  }
  return (eigenvalue > kLeastEigenvalueLeft) & (x_left > kLeastSquareLeft) & (y_left > kLeastSquareLeft) &
         (product * product < y.correlation * y.correlation * x_left * y_left);
}

void Screen::run(Index first, Index count, int slots, unsigned* doubtful) const {
  RoundedProducts products;
  const auto multiply = responses_.in_bytes ? multiply_rounded<BytePrecision> : multiply_rounded<HalfWordPrecision>;
  multiply(words_, responses_.panel(first), responses_.words, products);
  const auto packet_of = [](const VecFloats* row, int slot) {
    return manyfit::load<float>(reinterpret_cast<const char*>(row) + slot * kLanes * sizeof(float));
  };
  std::fill_n(doubtful, slots, 0);
  for (Index t = 0; t < count; ++t) {
    const RoundedResponses::Bounds& y = responses_.bounds[first + t];
    const std::vector<Index>& gaps = responses_.projection.projected[first + t].gaps;
    VecFloats sums[kStreamPackets] = {}, in_gaps[kStreamPackets];
    for (const Index row : gaps) {
      MANYFIT_UNROLL
      for (int s = 0; s < kStreamPackets; ++s) sums[s] += squares_[row][s];
    }
    MANYFIT_UNROLL
    for (int s = 0; s < kStreamPackets; ++s) in_gaps[s] = sums[s];
    const double slack = 1 + kFloatSlack * static_cast<double>(gaps.size() + 1);
    for (int slot = 0; slot < slots; ++slot) {
      const Bounds& x = bounds_[slot];
      const Vec error = mul_add(x.error, splat(1 + y.error), splat(y.error));
      const Vec product = mul_add(abs(packet_of(products[t], slot)), x.step * y.step, error);
      VecMask clear = product < y.correlation;
      if (x.has_gaps || !gaps.empty()) {
        const Vec x_in_gaps = packet_of(in_gaps, slot) * slack;
        clear = is_clear_with_gaps(x, y, product, x_in_gaps, y.tail * x.gap_power);
        // The tail is a loose bound, so b itself is summed where that might settle it.
        if (x.has_gaps && any(~clear) && !any(~is_clear_with_gaps(x, y, product, x_in_gaps, Vec{}))) {
          clear = is_clear_with_gaps(x, y, product, x_in_gaps, x.tester->share_in_gaps(first + t));
        }
      }
      doubtful[slot] |= static_cast<unsigned>(any(~clear)) << t;
    }
  }
}

}  // namespace manyfit
