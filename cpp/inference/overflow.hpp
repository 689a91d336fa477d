// Standard errors that are NaN, where no status says why.
#pragma once

#include "runtime/job.hpp"
#include "triangle/model.hpp"

namespace manyfit {

// Gives such fits kNonfinite. `se` is (fits, k).
inline void flag_overflowed_errors(const double* se, Index fits, Index k, std::uint16_t* status, Job& job) {
  constexpr Index kErrorsPerTask = 1 << 18;
  job.for_ranges(fits, 1 + kErrorsPerTask / (k + 1), [=](Index begin, Index end) {
    for (Index fit = begin; fit < end; ++fit) {
      if (status[fit] != 0) continue;
      if (std::any_of(se + fit * k, se + (fit + 1) * k, [](double own) { return own != own; }))
        status[fit] = kNonfinite;
    }
  });
}

}  // namespace manyfit
