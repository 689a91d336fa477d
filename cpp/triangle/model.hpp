// What to solve, and how a solution may turn out.
#pragma once

#include <vector>

#include "runtime/index.hpp"

namespace manyfit {

// The flags of manyfit.Status that the core sets.
enum Status : std::uint16_t {
  kRankDeficient = 1,
  kIllConditioned = 2,
  kNoResidualDf = 4,
  kTooFewRows = 8,
  kNonfinite = 16,
  kNotConverged = 64,
  kBoundary = 128,
  kNotIdentified = 512,
};

enum class Method { kAuto, kQr, kCholesky, kSvd };

struct Model {
  bool intercept;
  Method method;
  std::vector<double> tolerance;  // of the rank rule, for each column of [1 X]
  double singular_cutoff;         // relative; NaN for the default, max(nobs, k) * eps
  double min_obs = 1;             // a fit with fewer rows has no estimates

  Index size() const { return static_cast<Index>(tolerance.size()) + 1; }  // columns of [1 X y]
  Index first() const { return intercept ? 0 : 1; }                        // the first with a coefficient
  Index coefficients() const { return size() - 1 - first(); }
};

}  // namespace manyfit
