#include "runtime/job.hpp"

#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <vector>

#include "runtime/thread_count.hpp"

#if defined(__linux__)
#include <pthread.h>
#include <sched.h>
#endif

namespace manyfit {
namespace {

constexpr auto kPollInterval = std::chrono::milliseconds(100);

// Unwinds a worker after another has failed.
struct Stopped {};

// A scheduler may queue a new thread behind the one that made it, and leave it there for longer than a call takes.
void move_off_this_processor([[maybe_unused]] std::thread& thread) {
#if defined(__linux__)
  cpu_set_t allowed, others;
  const int here = sched_getcpu();
  if (here < 0 || here >= CPU_SETSIZE || sched_getaffinity(0, sizeof allowed, &allowed) != 0) return;
  others = allowed;
  CPU_CLR(here, &others);
  if (pthread_setaffinity_np(thread.native_handle(), sizeof others, &others) != 0) return;
  pthread_setaffinity_np(thread.native_handle(), sizeof allowed, &allowed);
#endif
}

}  // namespace

bool Tasks::next(Index& task) {
  for (; left_ > 0; --left_, at_ = (at_ + 1) % count_) {
    task = shares_[at_].next.fetch_add(1, std::memory_order_relaxed);
    if (task < shares_[at_].end) {
      job_.checkpoint();
      return true;
    }
  }
  return false;
}

Job::Job(int threads, Poll poll)
    : threads_(std::min<int>(threads, kMostThreads)),
      poll_(std::move(poll)),
      next_poll_(std::chrono::steady_clock::now() + kPollInterval) {}

int Job::threads() {
  if (threaded_) return 1;
  if (threads_ == 0) threads_ = default_threads();
  return threads_;
}

void Job::checkpoint() {
  if (stopping_.load(std::memory_order_relaxed)) throw Stopped{};
  if (std::this_thread::get_id() != caller_ || std::chrono::steady_clock::now() < next_poll_) return;
  poll_(std::min(1.0, static_cast<double>(done_) / static_cast<double>(std::max<Index>(expected_, 1))));
  next_poll_ = std::chrono::steady_clock::now() + kPollInterval;
}

void Job::run(Index count, const std::function<void(Tasks&)>& worker) {
  if (count == 0) return;
  const int workers = count == 1 ? 1 : static_cast<int>(std::min<Index>(threads(), count));
  if (workers > 1) return run_threads(count, workers, worker);
  Tasks::Share all{{0}, count};
  Tasks tasks(*this, &all, 1, 0);
  worker(tasks);
}

void Job::run_threads(Index count, int workers, const std::function<void(Tasks&)>& worker) {
  Buffer<Tasks::Share> shares(workers);
  for (int w = 0; w < workers; ++w) {
    shares[w].next = count * w / workers;
    shares[w].end = count * (w + 1) / workers;
  }
  std::mutex mutex;
  std::condition_variable finished;
  std::size_t finished_count = 0;
  std::exception_ptr failure;
  const auto guarded = [&](auto&& body) {
    try {
      body();
    } catch (const Stopped&) {
    } catch (...) {
      const std::lock_guard lock(mutex);
      if (!failure) failure = std::current_exception();
      stopping_ = true;
    }
  };
  const auto work = [&](int w) {
    Tasks tasks(*this, shares, workers, w);
    guarded([&] { worker(tasks); });
  };

  std::vector<std::thread> helpers;
  helpers.reserve(workers - 1);
  threaded_ = true;
  try {
    // Held so that no helper ends before it has been moved: the call would then act on this thread.
    const std::lock_guard starting(mutex);
    for (int w = 1; w < workers; ++w) {
      helpers.emplace_back([&, w] {
        work(w);
        const std::lock_guard lock(mutex);
        ++finished_count;
        finished.notify_one();
      });
      move_off_this_processor(helpers.back());
    }
  } catch (const std::exception&) {
    // The system has no more threads to give; those that started take the other shares.
  }
  work(0);
  const auto all_finished = [&] {
    std::unique_lock lock(mutex);
    return finished.wait_for(lock, kPollInterval, [&] { return finished_count == helpers.size(); });
  };
  while (!all_finished()) guarded([&] { checkpoint(); });
  for (auto& helper : helpers) helper.join();
  threaded_ = false;
  if (failure) std::rethrow_exception(failure);
}

}  // namespace manyfit
