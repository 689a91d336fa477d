// Searches among the subsets of a fit's terms.
#pragma once

#include <cstdint>

#include "runtime/job.hpp"
#include "solvers/centred.hpp"

namespace manyfit {

enum class Criterion { kFpe, kAic, kBic, kCp, kAdjustedR2, kPress };
enum class Search { kBest, kForward, kBackward };

struct SubsetSearch {
  Criterion criterion;
  Search search;
  bool intercept;
  Index max_size;                              // in columns
  std::vector<Index> kept;                     // columns that must stay
  std::vector<std::vector<Index>> candidates;  // the columns of each other term; an exact search takes at most 64
};

// For one fit. Sizes run from 0 to max_size, and k counts the intercept.
struct Subsets {
  double *rss, *score;  // (sizes,); NaN for a size that was not reached
  bool* members;        // (sizes, k)
  bool* chosen;         // (k,)
};

// A column is aliased if no more than its `rank_tolerance` is left of it. PRESS needs the fit's own rows, and their
// `root_weight`. Returns whether any subset has a score.
bool search_subsets(const Centred<double>& fit, const double* rank_tolerance, const double* root_weight,
                    const SubsetSearch& search, const Subsets& out, Job& job);

}  // namespace manyfit
