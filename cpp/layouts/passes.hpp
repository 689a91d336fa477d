// The one mechanism for reading rows: every pass, first or second, over fits of any length.
//
// A pass has reset(), add(block) or add(block, span), and for V = double also fork(), which gives a pass for
// another piece of the same fit, and merge(other).
#pragma once

#include <bit>
#include <mutex>
#include <optional>
#include <span>

#include "layouts/locality.hpp"
#include "layouts/reader.hpp"
#include "runtime/job.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {

// How fits are cut up. It depends on a fit's own shape, never on the threads or the other fits.
struct Plan {
  const Rows& rows;

  // Whether a fit takes all the lanes for its own rows, rather than one.
  bool takes_all_lanes(Index count) const {
    const bool alone = rows.batch_shape.empty() && !rows.groups.count;
    return alone || count > kMostLaneRows || rows.size > kMostLaneColumns;
  }

  // Rows of vectors in a block: what the first-level cache holds, until matrix products take over.
  Index block_height() const {
    if (rows.size >= kBlockedColumns) return (rows.size > kWideColumns ? kWideBlockedRows : kBlockedRows) / kLanes;
    const Index height = kBlockBytes / (rows.size * static_cast<Index>(sizeof(Vec)));
    return std::clamp<Index>(height / kBlockHeightStep * kBlockHeightStep, kBlockHeightStep, kMostBlockHeight);
  }

  // About the cycles that a row costs.
  Index row_cost() const { return rows.size * (rows.size + 16) / 12; }

  // Pieces of a fit that takes all the lanes: a power of two, each long enough to be worth a thread and a merge.
  Index pieces(Index count) const {
    const Index shortest = std::max(kLeastPieceRowsPerColumn * rows.size, kTaskCost / row_cost());
    return static_cast<Index>(
        std::bit_floor(static_cast<std::size_t>(std::clamp<Index>(count / shortest, 1, kMostPieces))));
  }

  // The largest fit that gets one lane; the columns are those of [1 X y].
  static constexpr Index kMostLaneRows = 4096, kMostLaneColumns = 40;
  // The work in a task, in the units of row_cost().
  static constexpr Index kTaskCost = 400'000;
  // Merging a piece costs about as much as one row per column, so a piece has many times more rows than that.
  static constexpr Index kLeastPieceRowsPerColumn = 32;
  // Each piece holds a triangle until the merge.
  static constexpr Index kMostPieces = 128;
  static constexpr Index kBlocksPerCheckpoint = 16;
};

template <class Pass>
MANYFIT_INLINE void add_block(Pass& pass, Block& block, const Span& span) {
  if constexpr (requires { pass.add(block, span); }) {
    pass.add(block, span);
  } else {
    pass.add(block);
  }
}

template <class Pass>
void run_pass(Pass& pass, BlockReader& reader, const Lanes& lanes, const Lanes* following, Job* job) {
  pass.reset();
  Span span = lanes.span(0);
  for (Index offset = 0, blocks = 1; offset < lanes.most_left; ++blocks) {
    offset += lanes.step;
    const bool more = offset < lanes.most_left;
    const Span next = more ? lanes.span(offset) : following ? following->span(0) : span;
    Block& block = reader.read(span, more || following ? &next : nullptr);
    add_block(pass, block, span);
    span = next;
    if (job && blocks % Plan::kBlocksPerCheckpoint == 0) job->checkpoint();
  }
}

// The rows of the fits in hand.
template <class V>
struct FitRows;

template <>
struct FitRows<Vec> {
  const Index* fits;  // (kLanes,); spare lanes repeat the last
  BlockReader& reader;
  const Lanes& lanes;
  const Lanes* following;

  template <class Pass>
  void scan(Pass& pass) {
    run_pass(pass, reader, lanes, following, nullptr);
  }

  template <class Pass>
  void scan_in_order(Pass& pass) {
    scan(pass);
  }
};

template <>
struct FitRows<double> {
  const Index* fits;  // (1,)
  BlockReader& reader;
  Plan plan;
  Job& job;

  // On one thread. The rows of a block run down its first lane, then down the second.
  template <class Pass>
  void scan_in_order(Pass& pass) {
    const Index count = plan.rows.count(*fits);
    run_pass(pass, reader, Lanes(plan.rows, *fits, 0, count, plan.block_height()), nullptr, &job);
    job.advance(count);
  }

  template <class Pass>
  void scan(Pass& pass) {
    const Index count = plan.rows.count(*fits), pieces = plan.pieces(count), height = plan.block_height();
    if (pieces == 1) return scan_in_order(pass);

    std::vector<std::optional<Pass>> forks(pieces);
    for (Index piece = 1; piece < pieces; ++piece) forks[piece].emplace(pass.fork());
    const auto part = [&](Index piece) -> Pass& { return piece == 0 ? pass : *forks[piece]; };
    job.run(pieces, [&](Tasks& tasks) {
      BlockReader own(plan.rows, height);
      for (Index piece; tasks.next(piece);) {
        const Index begin = count * piece / pieces, end = count * (piece + 1) / pieces;
        run_pass(part(piece), own, Lanes(plan.rows, *fits, begin, end, height), nullptr, &job);
        job.advance(end - begin);
      }
    });
    for (Index gap = 1; gap < pieces; gap *= 2) {
      const Index pairs_per_task = 1 + Plan::kTaskCost / (plan.rows.size * plan.row_cost());
      job.for_ranges(pieces / (2 * gap), pairs_per_task, [&](Index begin, Index end) {
        for (Index pair = begin; pair < end; ++pair) part(2 * gap * pair).merge(part(2 * gap * pair + gap));
      });
    }
  }
};

// Partitions entries [begin, end) of the list into `single_fits`, which take all the lanes, and `lane_fits`, which take
// one each. The latter are sorted roughly by length and padded to whole vectors; their total of rows is returned.
Index partition_fits(const Plan& plan, FitList list, Index begin, Index end, std::vector<Index>& lane_fits,
                     std::vector<Index>& single_fits);

// Calls worker(FitRows<V>&) for every fit, where each thread has its own worker = make_worker(V{}).
template <class MakeWorker>
void for_each_fit(const Rows& given, FitList wanted, Job& job, MakeWorker make_worker) {
  const ReadingOrder reading(given, wanted, job);
  const Rows& rows = reading.rows();
  const FitList list = reading.fits();
  const Plan plan{rows};
  const Index height = plan.block_height(), mean_count = rows.rows / std::max<Index>(rows.groups.size, 1);
  job.expect(mean_count * list.size);
  std::vector<Index> single_fits;
  std::mutex single_fits_mutex;

  const Index least = rows.groups.count ? 8 * kLanes : kLanes;
  const Index chunk = std::max(least, round_up(2 * Plan::kTaskCost / ((mean_count + 16) * plan.row_cost()), kLanes));
  job.run(ceil_div(list.size, chunk), [&](Tasks& tasks) {
    std::optional<decltype(make_worker(Vec{}))> worker;
    std::optional<BlockReader> reader;
    std::vector<Index> fits, long_fits;
    for (Index task; tasks.next(task);) {
      const Index chunk_rows =
          partition_fits(plan, list, task * chunk, std::min(list.size, (task + 1) * chunk), fits, long_fits);
      if (!long_fits.empty()) {
        const std::lock_guard lock(single_fits_mutex);
        single_fits.insert(single_fits.end(), long_fits.begin(), long_fits.end());
      }
      if (fits.empty()) continue;
      if (!worker) {
        worker.emplace(make_worker(Vec{}));
        reader.emplace(rows, height);
      }
      Lanes lanes(rows, fits.data(), height);
      for (std::size_t at = 0; at < fits.size(); at += kLanes) {
        const bool last = at + kLanes == fits.size();
        const Lanes following = last ? lanes : Lanes(rows, &fits[at + kLanes], height);
        FitRows<Vec> fit_rows{&fits[at], *reader, lanes, last ? nullptr : &following};
        (*worker)(fit_rows);
        lanes = following;
      }
      job.advance(chunk_rows);
    }
  });
  if (single_fits.empty()) return;

  const auto run_single_fits = [&](std::span<const Index> fits) {
    job.run(std::ssize(fits), [&](Tasks& tasks) {
      auto worker = make_worker(double{});
      BlockReader reader(rows, std::min(height, ceil_div(rows.rows + 1, kLanes)));
      for (Index task; tasks.next(task);) {
        FitRows<double> fit_rows{&fits[task], reader, plan, job};
        worker(fit_rows);
      }
    });
  };
  if (single_fits.size() == 1) return run_single_fits(single_fits);
  // Fits that are a large part of the work run one after another, each on all threads; the rest get one thread each.
  std::sort(single_fits.begin(), single_fits.end());
  Index total = 0;
  for (const Index fit : single_fits) total += rows.count(fit);
  const auto small = std::ranges::stable_partition(single_fits, [&](Index fit) {
    return plan.pieces(rows.count(fit)) >= job.threads() && rows.count(fit) * 4 * job.threads() > total;
  });
  for (auto fit = single_fits.begin(); fit != small.begin(); ++fit) run_single_fits({&*fit, 1});
  run_single_fits(small);
}

}  // namespace manyfit
