// The one mechanism for reading rows: every pass, first or second, over fits of any length.
//
// A pass has reset(), add(block) or add(block, span), and for V = double also fork(), which gives a pass for
// another piece of the same fit, and merge(other).
#pragma once

#include <bit>
#include <mutex>
#include <optional>
#include <span>

#include "layouts/reader.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// How fits are cut up. It depends on a fit's own shape, never on the threads or the other fits.
struct Plan {
  const Rows& rows;

  // Whether a fit takes all the lanes for its own rows, rather than one.
  bool is_solo(Index count) const {
    const bool alone = rows.batch_shape.empty() && !rows.groups.count;
    return alone || count > kMostLaneRows || rows.size > kMostLaneColumns;
  }

  // Rows of vectors in a block: what the first-level cache holds, until matrix products take over.
  Index block_height() const {
    if (rows.size >= kBlockedColumns) return (rows.size > 400 ? 1024 : 512) / kLanes;
    return std::clamp<Index>(24'000 / (rows.size * static_cast<Index>(sizeof(Vec))) / 8 * 8, 8, 64);
  }

  // About the cycles that a row costs.
  Index row_cost() const { return rows.size * (rows.size + 16) / 12; }

  // Pieces of a solo fit: a power of two, each long enough to be worth a thread and a merge.
  Index pieces(Index count) const {
    const Index shortest = std::max(32 * rows.size, kTaskCost / row_cost());
    return static_cast<Index>(std::bit_floor(static_cast<std::size_t>(std::clamp<Index>(count / shortest, 1, 128))));
  }

  static constexpr Index kMostLaneRows = 4096, kMostLaneColumns = 40, kTaskCost = 400'000;
};

template <class Pass>
void run_pass(Pass& pass, BlockReader& reader, const Lanes& lanes, const Lanes* following, Job* job) {
  pass.reset();
  Span span = lanes.span(0);
  for (Index offset = 0, blocks = 1; offset < lanes.most_left; ++blocks) {
    offset += lanes.step;
    const bool more = offset < lanes.most_left;
    const Span next = more ? lanes.span(offset) : following ? following->span(0) : span;
    Block& block = reader.read(span, more || following ? &next : nullptr);
    if constexpr (requires { pass.add(block, span); }) {
      pass.add(block, span);
    } else {
      pass.add(block);
    }
    span = next;
    if (job && blocks % 16 == 0) job->checkpoint();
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

// Parts entries [begin, end) of the list into `solos` and `shared`, where fits of like length stand side by
// side, padded to whole vectors. Returns the rows of the shared ones.
Index sort_out(const Plan& plan, FitList list, Index begin, Index end, std::vector<Index>& shared,
               std::vector<Index>& solos);

// Calls worker(FitRows<V>&) for every fit, where each thread has its own worker = make_worker(V{}).
template <class MakeWorker>
void for_each_fit(const Rows& rows, FitList list, Job& job, MakeWorker make_worker) {
  const Plan plan{rows};
  const Index height = plan.block_height(), mean_count = rows.rows / std::max<Index>(rows.groups.size, 1);
  job.expect(mean_count * list.size);
  std::vector<Index> solos;
  std::mutex solos_mutex;

  const Index least = rows.groups.count ? 8 * kLanes : kLanes;
  const Index chunk = std::max(least, round_up(2 * Plan::kTaskCost / ((mean_count + 16) * plan.row_cost()), kLanes));
  job.run(ceil_div(list.size, chunk), [&](Tasks& tasks) {
    std::optional<decltype(make_worker(Vec{}))> worker;
    std::optional<BlockReader> reader;
    std::vector<Index> fits, long_fits;
    for (Index task; tasks.next(task);) {
      const Index chunk_rows =
          sort_out(plan, list, task * chunk, std::min(list.size, (task + 1) * chunk), fits, long_fits);
      if (!long_fits.empty()) {
        const std::lock_guard lock(solos_mutex);
        solos.insert(solos.end(), long_fits.begin(), long_fits.end());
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
  if (solos.empty()) return;

  const auto run_solos = [&](std::span<const Index> fits) {
    job.run(std::ssize(fits), [&](Tasks& tasks) {
      auto worker = make_worker(double{});
      BlockReader reader(rows, std::min(height, ceil_div(rows.rows + 1, kLanes)));
      for (Index task; tasks.next(task);) {
        FitRows<double> fit_rows{&fits[task], reader, plan, job};
        worker(fit_rows);
      }
    });
  };
  if (solos.size() == 1) return run_solos(solos);
  // A fit that would hold up one thread for long takes them all in turn; the rest go side by side.
  std::sort(solos.begin(), solos.end());
  Index total = 0;
  for (const Index fit : solos) total += rows.count(fit);
  const auto small = std::ranges::stable_partition(solos, [&](Index fit) {
    return plan.pieces(rows.count(fit)) >= job.threads() && rows.count(fit) * 4 * job.threads() > total;
  });
  for (auto fit = solos.begin(); fit != small.begin(); ++fit) run_solos({&*fit, 1});
  run_solos(small);
}

}  // namespace manyfit
