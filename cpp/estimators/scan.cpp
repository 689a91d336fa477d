// Streams the candidates past the responses: through the screen, if there is one, and then the exact test.
#include "estimators/scan.hpp"

#include <deque>
#include <mutex>

#include "estimators/scan_screen.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {
namespace {

// The candidates of one read of a stream, and their exact tests.
class CandidateRead {
 public:
  CandidateRead(const Rows& candidates, const Projection& projection, const ResponseDowndates& downdates,
                const Model& model)
      : projection_(projection),
        stream_(candidates, candidates.values.end()[-2], *projection.design),
        effects_(ColumnStream::kPackets, projection.design->width + 1),
        products_(ColumnStream::kPackets, Panels::kWidth) {
    stream_.keeps_values = projection.responses > 1 || projection.has_gaps();
    for (int s = 0; s < ColumnStream::kPackets; ++s) testers.emplace_back(projection, downdates, model);
  }

  // Returns the number of packets.
  int load(Index first, Index end) {
    stream_.read(first, end, *projection_.panels, projection_.design->width + (projection_.responses == 1), effects_);
    for (int s = 0; s < stream_.count; ++s) {
      const auto lanes = static_cast<int>(std::min<Index>(kLanes, end - first - s * kLanes));
      testers[s].load(stream_.packets[s], effects_[s], lanes);
    }
    return stream_.count;
  }

  // Tests packet s on response first + t, where bit t of wanted[s] is set. `first` starts a panel of `count` responses.
  // Returns whether it took the product with the whole panel.
  bool test(Index first, Index count, const unsigned* wanted, ScanCollector& results, std::vector<Index>& fallback) {
    const Index column = projection_.first_response + first;
    Index products = 0;
    for (int s = 0; s < stream_.count; ++s) products += std::popcount(wanted[s]);
    if (products == 0) return false;
    const bool is_alone = projection_.responses == 1;
    const bool whole = !is_alone && products * kSingleProductCost > count * ColumnStream::kPackets;
    if (whole) stream_.multiply(*projection_.panels, column, column + count, products_);
    for (int s = 0; s < stream_.count; ++s) {
      for (unsigned bits = wanted[s]; bits != 0; bits &= bits - 1) {
        const int t = std::countr_zero(bits);
        const Vec product = is_alone ? effects_[s][column]
                            : whole  ? products_[s][t]
                                     : stream_.multiply_one(s, *projection_.panels, column + t);
        testers[s].test(first + t, product, results, fallback);
      }
    }
    return whole;
  }

  std::vector<PacketTester> testers;

 private:
  static constexpr Index kSingleProductCost = 3;  // against one that is part of a whole panel's

  const Projection& projection_;
  ColumnStream stream_;
  Matrix<Vec> effects_, products_;
};

class CandidateWorker {
 public:
  // A screen takes two reads at once.
  static constexpr Index kMostColumns = Screen::kPackets * kLanes;

  CandidateWorker(const Rows& candidates, const Projection& projection, const ResponseDowndates& downdates,
                  const RoundedResponses* rounded, const Model& model, Job& job)
      : begin_(downdates.begin), end_(downdates.end), job_(job) {
    if (rounded) screen_.emplace(*rounded);
    for (int r = 0; r < (rounded ? 2 : 1); ++r) reads_.emplace_back(candidates, projection, downdates, model);
  }

  // Tests candidates [first, end).
  void operator()(Index first, Index end, ScanCollector& results, std::vector<Index>& fallback) {
    while (first < end) {
      const bool screens = screen_ && --rest_ < 0;
      int packets = 0;
      for (int r = 0; r < (screens ? 2 : 1) && first < end; ++r, first += ColumnStream::kColumns) {
        packets += reads_[r].load(first, end);
      }
      test_packets(packets, screens, results, fallback);
    }
  }

 private:
  // Once the screen has spared under half of the products, this many reads go without it.
  static constexpr Index kReadsAfterVainScreen = 32;

  PacketTester& tester(int slot) {
    return reads_[slot / ColumnStream::kPackets].testers[slot % ColumnStream::kPackets];
  }

  void test_packets(int packets, bool screens, ScanCollector& results, std::vector<Index>& fallback) {
    for (int slot = 0; screens && slot < packets; ++slot) screen_->load(slot, tester(slot));
    Index cleared[Screen::kPackets] = {}, panels = 0, whole_panels = 0;
    for (Index first = begin_; first < end_; first += Panels::kWidth) {
      job_.periodic_checkpoint(first / Panels::kWidth);
      const Index count = std::min<Index>(Panels::kWidth, end_ - first);
      unsigned wanted[Screen::kPackets];
      std::fill_n(wanted, Screen::kPackets, (1u << count) - 1);
      if (screens) {
        screen_->run(first, count, packets, wanted);
        for (int slot = 0; slot < packets; ++slot) cleared[slot] += count - std::popcount(wanted[slot]);
      }
      for (int slot = 0; slot < packets; slot += ColumnStream::kPackets, ++panels) {
        whole_panels += reads_[slot / ColumnStream::kPackets].test(first, count, wanted + slot, results, fallback);
      }
    }
    if (!screens) return;
    for (int slot = 0; slot < packets; ++slot) tester(slot).count_misses(cleared[slot], results);
    if (2 * whole_panels > panels) rest_ = kReadsAfterVainScreen;
  }

  Index begin_, end_;  // of the responses
  Job& job_;
  std::deque<CandidateRead> reads_;
  std::optional<Screen> screen_;
  Index rest_ = 0;
};

void add_outcome(ScanOutcome& total, const ScanOutcome& part) {
  total.hits.insert(total.hits.end(), part.hits.begin(), part.hits.end());
  total.tests += part.tests;
  for (std::size_t s = 0; s < total.by_status.size(); ++s) total.by_status[s] += part.by_status[s];
}

}  // namespace

ScanOutcome scan(const Rows& rows, const Model& model, const ScanTable* table, double least_t, Job& job) {
  ScanOutcome outcome;
  if (rows.fits() == 0) return outcome;
  const Projection projection(rows, model, job);
  std::optional<RoundedResponses> rounded;
  const Rows candidates = along_axis(rows, 0);
  const Index count = candidates.batch_size, responses = projection.responses;
  if (!table && projection.panels && RoundedResponses::is_worthwhile(projection, count, least_t)) {
    rounded.emplace(projection, least_t, job);
  }
  std::mutex mutex;
  job.expect(rows.fits() * rows.rows);
  for (Index first = 0, last = 0; first < responses; first = last) {
    std::optional<ResponseDowndates> downdates;
    if (projection.panels) downdates.emplace(projection, first, job);
    last = downdates ? downdates->end : responses;
    const Index size = candidates.values.back().sparse
                           ? SparseProducts::strip_size(count, rows.size + last - first)
                           : ColumnStream::task_size(count, rows.rows * (rows.size + last - first));
    const Index chunk = round_up(size, rounded ? CandidateWorker::kMostColumns : 1);
    job.run(ceil_div(count, chunk), [&](Tasks& tasks) {
      ScanCollector results{table, least_t};
      std::mutex results_mutex;
      std::optional<CandidateWorker> worker;
      if (downdates) worker.emplace(candidates, projection, *downdates, rounded ? &*rounded : nullptr, model, job);
      std::vector<Index> fallback;
      for (Index task; tasks.next(task);) {
        const Index begin = task * chunk, end = std::min(count, begin + chunk);
        fallback.clear();
        if (worker) (*worker)(begin, end, results, fallback);
        for (Index pair = begin * responses; !worker && pair < end * responses; ++pair) fallback.push_back(pair);
        triangles_from_rows(rows, {std::ssize(fallback), fallback.data()}, Method::kQr, nullptr,
                            Estimator::of<PairSink>(model, results, results_mutex, job), job);
        job.advance((end - begin) * (last - first) * rows.rows);
      }
      const std::lock_guard lock(mutex);
      add_outcome(outcome, results.outcome);
    });
  }
  std::ranges::sort(outcome.hits, {}, &ScanResult::pair);
  return outcome;
}

}  // namespace manyfit
