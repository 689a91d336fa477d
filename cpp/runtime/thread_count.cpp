#include "runtime/thread_count.hpp"

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <thread>

#if defined(__linux__)
#include <sched.h>
#endif

namespace manyfit {
namespace {

std::atomic<int> chosen_threads{0}, processor_quota{0};

int allowed_processors() {
#if defined(__linux__)
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return static_cast<int>(std::max(1u, std::thread::hardware_concurrency()));
}

}  // namespace

void set_default_threads(int count) { chosen_threads = std::clamp(count, 0, kMostThreads); }

void set_processor_quota(int count) { processor_quota = std::max(count, 0); }

int default_threads(bool strict) {
  if (const int count = chosen_threads) return count;
  char* rest = nullptr;
  if (const char* text = std::getenv("MANYFIT_NUM_THREADS"); text && *text) {
    const long count = std::strtol(text, &rest, 10);
    if (count > 0 && !*rest) return static_cast<int>(std::min<long>(count, kMostThreads));
    if (strict) {
      throw std::invalid_argument("MANYFIT_NUM_THREADS must be a positive integer; got '" + std::string(text) + "'");
    }
  }
  // This one belongs to OpenMP: it may be a list, and a value that makes no sense here is passed over.
  if (const char* text = std::getenv("OMP_NUM_THREADS")) {
    const long count = std::strtol(text, &rest, 10);
    if (count > 0) return static_cast<int>(std::min<long>(count, kMostThreads));
  }
  const int quota = processor_quota;
  return quota > 0 ? std::min(quota, allowed_processors()) : allowed_processors();
}

}  // namespace manyfit
