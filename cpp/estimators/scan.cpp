// The covariates are projected out once. A pair then needs only the sums of squares and products of its two
// columns, less those over rows that either lacks. Wherever such a difference could cancel, or the rank rule could
// drop the candidate, the pair is fitted from its rows instead.
#include "estimators/scan.hpp"

#include <mutex>

#include "estimators/scan_projection.hpp"
#include "estimators/scan_results.hpp"
#include "layouts/passes.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {
namespace {

constexpr double kLeastShare = 1e-4;  // of a sum of squares that may be left after a subtraction
constexpr double kRankMargin = 30;    // a candidate within this factor of the rank rule's bound is fitted from its rows

// One packet of candidates against each response in turn.
class PacketTester {
 public:
  PacketTester(const Projection& projection, const Model& model)
      : projection_(projection),
        design_(*projection.design),
        width_(design_.width),
        tolerance_(model.tolerance.back()),
        own_(design_),
        joint_(design_),
        memory_(3 * width_) {}

  void load(ColumnPacket& packet, const Vec* effects) {
    packet_ = &packet;
    effects_ = effects;
    regular_ = packet.is_regular(design_);
    packet.keep_gaps(regular_);
    has_gaps_ = packet.has_gaps();
    std::copy_n(effects, width_, memory_.get());
    own_.remove_gaps(packet);
    if (has_gaps_) {
      regular_ &= own_.factor(own_.gram);
      own_.solve_transposed(memory_);
    }
    own_square_ = less_squares(packet.square, memory_);
    const Vec length = sqrt(packet.square) + abs(packet.shift) * design_.triangle.r[0][0];
    const Vec rank_tolerance = kRankMargin * (tolerance_ + projection_.covariate_tolerance) * length;
    least_square_ = max(kLeastShare * packet.square, rank_tolerance * rank_tolerance);
  }

  // Adds the pairs to `results`, or to `fallback` if they need a fit from their rows.
  // `product` is the packet times the projected response.
  void test(Index response, Vec product, int lanes, ScanCollector& results, std::vector<Index>& fallback) {
    const Projection::Response& y = projection_.projected[response];
    Vec xx = own_square_, xy = product, yy = splat(y.square), nobs = design_.triangle.nobs - packet_->gap_count;
    VecMask regular = y.regular ? regular_ : VecMask{};
    if (y.regular && (has_gaps_ || !y.gaps.empty())) {
      Vec *x_effects = memory_, *y_effects = memory_ + width_;
      remove_own_gaps(response, y_effects, yy);
      if (!y.gaps.empty()) regular &= remove_response_gaps(y.gaps, x_effects = memory_ + 2 * width_, xx, nobs);
      (y.gaps.empty() ? own_ : joint_).solve_transposed(y_effects);
      yy = less_squares(yy, y_effects);
      for (Index j = 0; j < width_; ++j) xy = mul_add(-x_effects[j], y_effects[j], xy);
    }
    const VecMask constant = packet_->is_constant();
    const Vec coef = xy / xx, rss = mul_add(-coef, xy, yy),
              df = nobs - (static_cast<double>(width_) + keep(~constant, splat(1)));
    regular &= (df > 0.0) & (constant | ((xx > least_square_) & (rss > kLeastShare * y.square)));
    const Vec se = sqrt(rss / df) / sqrt(xx);
    if (!results.table && !projection_.deficient && !any(~regular | constant | (abs(coef) >= results.least_t * se))) {
      results.outcome.tests += lanes;
      results.outcome.by_status[0] += lanes;
      return;
    }
    for (int l = 0; l < lanes; ++l) {
      const Index pair = packet_->at[l] * projection_.responses + response;
      if (!regular[l]) {
        fallback.push_back(pair);
        continue;
      }
      results.add({pair, constant[l] ? kNaN : coef[l], constant[l] ? kNaN : se[l], static_cast<std::int64_t>(nobs[l]),
                   static_cast<std::int64_t>(df[l]), constant[l] || projection_.deficient ? kRankDeficient : 0});
    }
  }

 private:
  Vec less_squares(Vec total, const Vec* effects) const {
    for (Index j = 0; j < width_; ++j) total = mul_add(-effects[j], effects[j], total);
    return total;
  }

  // The response is orthogonal to Q over its own rows, so over fewer its effects are minus those of the gaps.
  void remove_own_gaps(Index response, Vec* y_effects, Vec& yy) const {
    const double* y = &(*projection_.panels)(0, projection_.first_response + response);
    std::fill_n(y_effects, width_, Vec{});
    for (Index i = 0; i < std::ssize(own_.gap_rows); ++i) {
      const VecMask real = own_.gap_rows[i] < design_.rows;
      const VecIndex place = (own_.gap_rows[i] & real) * Panels::kWidth;
      const Vec value = keep(real, per_lane<Vec>([&](int l) { return y[place[l]]; }));
      yy = mul_add(-value, value, yy);
      for (Index j = 0; j < width_; ++j) y_effects[j] = mul_add(-value, own_.gap(i)[j], y_effects[j]);
    }
  }

  VecMask remove_response_gaps(const std::vector<Index>& gaps, Vec* x_effects, Vec& xx, Vec& nobs) {
    for (Index j = 0; j < width_; ++j) std::copy(own_.gram[j] + j, own_.gram[j] + width_, joint_.gram[j] + j);
    std::copy_n(effects_, width_, x_effects);
    xx = packet_->square;
    for (const Index row : gaps) {
      const double* q = design_.row(row);
      const Vec value = packet_->values[row], present = has_gaps_ ? keep(~packet_->is_gap(row), splat(1)) : splat(1);
      nobs -= present;
      xx = mul_add(-value, value, xx);
      for (Index j = 0; j < width_; ++j) {
        x_effects[j] = mul_add(-value, splat(q[j]), x_effects[j]);
        const Vec factor = -present * q[j];
        for (Index c = j; c < width_; ++c) joint_.gram[j][c] = mul_add(factor, splat(q[c]), joint_.gram[j][c]);
      }
    }
    const VecMask accurate = joint_.factor(joint_.gram);
    joint_.solve_transposed(x_effects);
    xx = less_squares(xx, x_effects);
    return accurate;
  }

  const Projection& projection_;
  const SharedDesign& design_;
  Index width_;
  double tolerance_;
  Downdate own_, joint_;
  Buffer<Vec> memory_;
  const ColumnPacket* packet_ = nullptr;
  const Vec* effects_ = nullptr;
  VecMask regular_{};
  bool has_gaps_ = false;
  Vec own_square_{}, least_square_{};
};

class CandidateWorker {
 public:
  CandidateWorker(const Rows& candidates, const Projection& projection, const Model& model)
      : projection_(projection),
        stream_(candidates, candidates.values.end()[-2], *projection.design),
        effects_(ColumnStream::kPackets, projection.design->width + 1),
        products_(ColumnStream::kPackets, Panels::kWidth) {
    for (int s = 0; s < ColumnStream::kPackets; ++s) testers_.emplace_back(projection, model);
  }

  // Tests the candidates that the stream takes from `first`.
  void operator()(Index first, Index end, ScanCollector& results, std::vector<Index>& fallback, Job& job) {
    const Index width = projection_.design->width, responses = projection_.responses;
    stream_.read(first, end, *projection_.panels, width + (responses == 1), effects_);
    if (responses == 1 && !projection_.projected[0].gaps.empty()) stream_.need_values();
    for (int s = 0; s < stream_.count; ++s) testers_[s].load(stream_.packets[s], effects_[s]);
    for (Index begin = 0; begin < responses; begin += Panels::kWidth) {
      const Index count = std::min<Index>(Panels::kWidth, responses - begin),
                  column = projection_.first_response + begin;
      if (begin % (kStepsPerCheckpoint * Panels::kWidth) == 0) job.checkpoint();
      if (responses > 1) stream_.multiply(*projection_.panels, column, column + count, products_);
      for (int s = 0; s < stream_.count; ++s) {
        const int lanes = static_cast<int>(std::min<Index>(kLanes, end - first - s * kLanes));
        for (Index t = 0; t < count; ++t) {
          testers_[s].test(begin + t, responses > 1 ? products_[s][t] : effects_[s][width], lanes, results, fallback);
        }
      }
    }
  }

 private:
  const Projection& projection_;
  ColumnStream stream_;
  Matrix<Vec> effects_, products_;
  std::vector<PacketTester> testers_;
};

}  // namespace

ScanOutcome scan(const Rows& rows, const Model& model, const ScanTable* table, double least_t, Job& job) {
  ScanOutcome outcome;
  if (rows.fits() == 0) return outcome;
  const Projection projection(rows, model, job);
  const Rows candidates = along_axis(rows, 0);
  const Index count = candidates.batch_size, responses = projection.responses;
  const Index chunk = ColumnStream::task_size(count, rows.rows * (rows.size + responses));
  std::mutex mutex;
  job.expect(rows.fits() * rows.rows);
  job.run(ceil_div(count, chunk), [&](Tasks& tasks) {
    ScanCollector results{table, least_t};
    std::mutex results_mutex;
    std::optional<CandidateWorker> worker;
    if (projection.panels) worker.emplace(candidates, projection, model);
    std::vector<Index> fallback;
    for (Index task; tasks.next(task);) {
      const Index begin = task * chunk, end = std::min(count, begin + chunk);
      fallback.clear();
      for (Index first = begin; worker && first < end; first += ColumnStream::kColumns)
        (*worker)(first, end, results, fallback, job);
      for (Index pair = begin * responses; !worker && pair < end * responses; ++pair) fallback.push_back(pair);
      triangles_from_rows(rows, {std::ssize(fallback), fallback.data()}, Method::kQr, nullptr,
                          Estimator::of<PairSink>(model, results, results_mutex, job), job);
      job.advance((end - begin) * responses * rows.rows);
    }
    const std::lock_guard lock(mutex);
    outcome.hits.insert(outcome.hits.end(), results.outcome.hits.begin(), results.outcome.hits.end());
    outcome.tests += results.outcome.tests;
    for (std::size_t s = 0; s < outcome.by_status.size(); ++s) outcome.by_status[s] += results.outcome.by_status[s];
  });
  std::ranges::sort(outcome.hits, {}, &ScanResult::pair);
  return outcome;
}

}  // namespace manyfit
