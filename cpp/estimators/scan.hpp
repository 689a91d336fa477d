// One fit of each response on the covariates and each candidate, keeping only the candidate's coefficient.
#pragma once

#include <array>

#include "layouts/rows.hpp"
#include "runtime/job.hpp"
#include "triangle/model.hpp"

namespace manyfit {

struct ScanResult {
  Index pair;  // candidate * responses + response
  double coef, se;
  std::int64_t nobs, df, status;
};

struct ScanTable {
  double *coef, *se;  // (candidates, responses), like the rest
  std::int64_t *nobs, *df, *status;

  void write(Index at, const ScanResult& result) const {
    coef[at] = result.coef;
    se[at] = result.se;
    nobs[at] = result.nobs;
    df[at] = result.df;
    status[at] = result.status;
  }
};

struct ScanOutcome {
  std::vector<ScanResult> hits;          // in order of pair
  Index tests = 0;                       // pairs with a t statistic
  std::array<Index, 32> by_status = {};  // how many pairs have each
};

// The batch of `rows` is (candidates, responses), and the last two of its `values` are the candidate and y.
// With no table, the pairs whose |t| is at least `least_t` are returned as hits.
ScanOutcome scan(const Rows& rows, const Model& model, const ScanTable* table, double least_t, Job& job);

}  // namespace manyfit
