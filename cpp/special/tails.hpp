// Upper tails of the F distribution and of |t|, and the quantiles of t.
#pragma once

#include "runtime/job.hpp"

namespace manyfit {

// Degrees of freedom, each of which serves `repeats` consecutive statistics. Infinity gives the normal or chi-squared
// limit.
struct RepeatedDf {
  const double* values;
  Index repeats;
};

struct TailProblem {
  Index size;
  const double* statistic;  // (size,): F, or t if df_num has no values
  const double* divisor;    // (size,) or null: divides the statistic
  RepeatedDf df_num, df_den;
  bool log10;
};

// Writes (size,) tail areas; NaN where the statistic is NaN or a degree of freedom is not positive.
void tail_areas(const TailProblem& problem, double* areas, Job& job);

// Writes, for each df, the |t| that is exceeded with probability 1 - level; NaN where df is not positive.
void t_quantiles(const double* df, Index size, double level, double* quantiles, Job& job);

}  // namespace manyfit
