// Threads, interruption and progress for one call. No thread outlives run(), so fork is safe.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>

#include "runtime/index.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {

class Job;

// One worker's view of the tasks. It starts on a contiguous share, so that two threads seldom fault in the
// same fresh page of a result, and then helps the others.
class Tasks {
 public:
  bool next(Index& task);

 private:
  friend class Job;
  struct alignas(64) Share {
    std::atomic<Index> next;
    Index end;
  };
  Tasks(Job& job, Share* shares, int count, int own)
      : job_(job), shares_(shares), count_(count), at_(own), left_(count) {}

  Job& job_;
  Share* shares_;
  int count_, at_, left_;
};

class Job {
 public:
  // Called on the caller's thread some ten times a second with the fraction done. It throws to stop the job.
  using Poll = std::function<void(double)>;

  // `threads` of 0 means default_threads().
  Job(int threads, Poll poll);

  // Runs `worker` on several threads until `count` tasks are done, and rethrows the first failure.
  // Inside another run that has threads, it stays on its own.
  void run(Index count, const std::function<void(Tasks&)>& worker);

  template <class Body>
  void for_each(Index count, Body&& body) {
    run(count, [&](Tasks& tasks) {
      for (Index task; tasks.next(task);) body(task);
    });
  }

  // body(begin, end) over [0, size) in pieces of `step`.
  template <class Body>
  void for_ranges(Index size, Index step, Body&& body) {
    for_each(ceil_div(size, step), [&](Index task) { body(task * step, std::min(size, (task + 1) * step)); });
  }

  // Where a long task may be stopped.
  void checkpoint();
  // The same, on every kStepsPerCheckpoint-th step of a loop.
  void periodic_checkpoint(Index step) {
    if (step % kStepsPerCheckpoint == kStepsPerCheckpoint - 1) checkpoint();
  }

  int threads();
  void expect(Index units) { expected_ += units; }
  void advance(Index units) { done_.fetch_add(units, std::memory_order_relaxed); }

 private:
  void run_threads(Index count, int workers, const std::function<void(Tasks&)>& worker);

  int threads_;
  Poll poll_;
  std::thread::id caller_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point next_poll_;
  bool threaded_ = false;
  std::atomic<bool> stopping_{false};
  std::atomic<Index> expected_{0}, done_{0};
};

}  // namespace manyfit
