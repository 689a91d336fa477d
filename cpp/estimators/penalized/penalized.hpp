// Ridge, principal components, the lasso and its kin, subsets and normal priors.
#pragma once

#include "layouts/rows.hpp"
#include "solvers/subsets.hpp"
#include "triangle/model.hpp"

namespace manyfit {

enum class Choice { kNone, kLeaveOneOut, kGcv, kFolds, kAic, kBic };

// What is done to the columns first.
struct Preparation {
  bool intercept, standardize;
  std::vector<double> tolerance;  // of the rank rule, for each column of [1 X]
};

// The values to try: penalties, or numbers of components.
struct Tuning {
  Preparation preparation;
  Choice choice;
  std::vector<double> values;  // the strongest first; for the lasso's own grid, as shares of the largest useful one
  std::vector<Index> places;   // of each in the results
};

// In place of a path's coefficients, where all the fits have the same rows: the slopes at a value are the sum over the
// directions, each times a fit's effect and the value's share. All three come filled with zeros.
struct PathFactors {
  Index size = 0;
  double* effects = nullptr;                        // (fits, size)
  double *shares = nullptr, *directions = nullptr;  // (values, size) and (size, p)
};

struct PathResults {
  double* coef;              // (fits, k)
  double* mean;              // (fits, p + 1), of the columns of [X y]
  double *value, *df, *rss;  // (fits,), like the next two
  std::int64_t* nobs;
  std::uint16_t* status;
  double *path_values, *path_score, *path_coef;  // (fits, values) and (fits, values, k); null without a choice
  PathFactors factors;                           // if it has effects, path_coef is null
};

// Ridge in the coordinates c, where the slopes are the sum of c[j] * basis[j] and the first `free` go unpenalised.
// Or, with `loadings`, regression on principal components.
struct SpectralFilter {
  const double* basis = nullptr;  // (p, p), or null for the identity
  Index free = 0;
  Index components = 0;
  double *loadings = nullptr, *variance_ratio = nullptr;  // (fits, components, p) and (fits, components)
};

// Whether the fits will share one SVD.
bool shares_spectrum(const Rows& rows);

void spectral_fits(const Rows& rows, const Tuning& tuning, const SpectralFilter& filter, const PathResults& out,
                   Job& job);

struct SparsePenalty {
  double l1_ratio;
  double power;  // the bridge's, or NaN for the elastic net
  bool own_grid;
  Index folds;
};

void sparse_fits(const Rows& rows, const Tuning& tuning, const SparsePenalty& penalty, const PathResults& out,
                 Job& job);

// For one fit: the penalty and the k coefficients at each knot. Returns its status.
unsigned least_angles(const Rows& rows, const Preparation& preparation, std::vector<double>& alphas,
                      std::vector<double>& coef, Job& job);

// `out` is of the first fit, with the others' behind it, and comes filled with NaN and false.
void select_subsets(const Rows& rows, const Model& model, const SubsetSearch& search, const Subsets& out,
                    std::int64_t* nobs, std::uint16_t* status, Job& job);

struct Posterior {
  double *coef, *se;  // (fits, k)
  double* root;       // (fits, k, k): its transpose times itself is the covariance
  std::int64_t* nobs;
  std::uint16_t* status;
};

// `prior` is (k, k + 1): rows [A b] such that A coef - b is standard normal.
void posterior(const Rows& rows, bool intercept, const double* prior, double sigma, const Posterior& out, Job& job);

}  // namespace manyfit
