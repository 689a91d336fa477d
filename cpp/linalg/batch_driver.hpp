// Runs one routine over a batch of matrices: small ones across the lanes, large ones one at a time.
#pragma once

#include <mutex>
#include <optional>

#include "linalg/batched.hpp"
#include "linalg/square_svd.hpp"
#include "runtime/transpose.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {

// The matrices in hand.
template <class V>
struct MatrixLanes {
  Index at[kWidth<V>];
  V fault{};

  void fail(Mask<V> where, MatrixFault::Kind kind) { fault = select(where & (fault == 0.0), splat<V>(kind), fault); }

  // Reads `size` values of each. A matrix that is not finite is marked, and replaced by zeros.
  void read(const double* values, Index size, V* to) {
    read_rows<V>(values, at, size, to);
    Mask<V> finite = invert(Mask<V>{});
    for (Index i = 0; i < size; ++i) finite &= is_finite(to[i]);
    if (!any(invert(finite))) return;
    fail(invert(finite), MatrixFault::kNotFinite);
    for (Index i = 0; i < size; ++i) to[i] = keep(finite, to[i]);
  }

  void write(const V* from, Index size, double* values) const { write_rows(from, size, values, at); }
};

// Calls worker(MatrixLanes<V>&), where each thread has its own worker = make_worker(V{}). `scratch` is about
// how many values the routine holds for one matrix, and `side` the length that makes its cost cubic.
template <class MakeWorker>
void for_each_matrix(Index count, Index scratch, Index side, Job& job, MakeWorker make_worker) {
  std::optional<MatrixFault> first;
  std::mutex mutex;
  const auto run = [&]<class V>(V) {
    const Index chunk = round_up(1 + kMatrixTaskCost / ((scratch + 1) * (side + 8)), kWidth<V>);
    job.run(ceil_div(count, chunk), [&](Tasks& tasks) {
      auto worker = make_worker(V{});
      for (Index task; tasks.next(task);) {
        for (Index at = task * chunk, end = std::min(count, at + chunk); at < end; at += kWidth<V>) {
          MatrixLanes<V> lanes;
          for (int l = 0; l < kWidth<V>; ++l) lanes.at[l] = std::min(at + l, end - 1);
          worker(lanes);
          for (int l = 0; l < kWidth<V> && any(lanes.fault != 0.0); ++l) {
            const std::lock_guard lock(mutex);
            if (lane(lanes.fault, l) == 0 || (first && first->matrix < lanes.at[l])) continue;
            first = {lanes.at[l], static_cast<MatrixFault::Kind>(static_cast<int>(lane(lanes.fault, l)))};
          }
        }
      }
    });
  };
  if (scratch <= kMostLaneMatrixValues && side <= kMostJacobiColumns) {
    run(Vec{});
  } else {
    run(double{});
  }
  if (first) throw *first;
}

}  // namespace manyfit
