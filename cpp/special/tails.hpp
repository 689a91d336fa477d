// Upper tails of the F distribution and of |t|.
#pragma once

#include "runtime/job.hpp"

namespace manyfit {

struct TailProblem {
  const double* statistic;  // (fits, per_fit): F, or t if there is no df_num
  const double* divisor;    // the same shape, or null: divides the statistic
  const double* df_num;     // (fits,) or null
  const double* df_den;     // (fits,); infinity gives the normal or chi-squared limit
  Index fits, per_fit;
  bool log10;
};

// Writes (fits, per_fit) tail areas; NaN where the statistic is NaN or a degree of freedom is not positive.
void tail_areas(const TailProblem& problem, double* areas, Job& job);

}  // namespace manyfit
