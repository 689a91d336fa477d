// Mixed models and estimating equations. Their rows come as [X, further columns, y], where the further ones are levels'
// numbers and the columns of random effects.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// Each fit starts from its least-squares solution, which has settled the rank.
struct FixedEffects {
  bool intercept;
  Index predictors;
  const double* start;    // (fits, k), NaN where aliased
  std::uint16_t* status;  // (fits,): comes with that of least squares
  // These come filled with NaN.
  double *coef, *se;  // (fits, k)
  double* root;       // (fits, k, k): its transpose times itself is the covariance
  double* rss;        // (fits,): weighted, of y less the fixed effects

  Index coefficients() const { return predictors + intercept; }
};

// Its further columns are the level, and then one for each random effect.
struct RandomFactor {
  Index levels;
  std::vector<Index> terms;  // of each effect; those of different terms are uncorrelated
  double* covariance;        // (fits, q, q)
  double* blups;             // (fits, levels, q)
};

struct MixedModel {
  bool reml;
  std::vector<RandomFactor> factors;
  double* df;              // (fits, k)
  double* variance_rates;  // (fits, parameters, k, k): see satterthwaite.hpp
  double *sigma, *loglik, *residual_df;
};

void mixed_models(const Rows& rows, const FixedEffects& fixed, const MixedModel& model, Job& job);

struct WorkingModel {
  enum Correlation { kIndependence, kExchangeable, kAr1, kUnstructured, kFixed } correlation;
  enum Errors { kSandwich, kPooled, kClassical } errors;
  Index clusters, positions;
  bool has_time;        // whether a further column, after the cluster, gives each row's position in it
  const double* given;  // (positions, positions), for kFixed
  double* estimate;     // (fits,); for kUnstructured (fits, positions, positions), filled with NaN
  double* meat;         // (fits, k, k), filled with NaN: of a sandwich, around the classical root
  double *sigma, *cluster_count, *largest_cluster;
};

void estimating_equations(const Rows& rows, const FixedEffects& fixed, const WorkingModel& model, Job& job);

}  // namespace manyfit
