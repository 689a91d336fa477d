// How many threads a call uses if it is not told.
#pragma once

namespace manyfit {

inline constexpr int kMostThreads = 1024;

// The count that was set, else MANYFIT_NUM_THREADS, else OMP_NUM_THREADS, else the processors that this process may run
// on, up to its quota. A MANYFIT_NUM_THREADS that is not a positive integer throws if `strict`, and else is passed
// over.
int default_threads(bool strict = true);

// 0 for none.
void set_default_threads(int count);

// How many processors' worth of time the process may have; 0 for no limit.
void set_processor_quota(int count);

}  // namespace manyfit
