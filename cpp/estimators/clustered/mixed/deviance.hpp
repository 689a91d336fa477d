// The deviance of a mixed model as a function of lambda alone, with the coefficients and sigma profiled out.
//
// Any lambda gives a valid covariance, so the search needs no bounds, and a variance of zero is an ordinary minimum.
// Local coordinates are along the principal axes: lambda = axes (deviations + step), with a lower-triangular step for
// each term. The largest deviation comes first, so that they stay regular where the covariance is singular.
#pragma once

#include "estimators/clustered/mixed/derivatives.hpp"

namespace manyfit {

// Past this standard deviation over sigma, the rows have no error of their own to speak of.
inline constexpr double kLargestDeviation = 1e12;

// lambda lambda' = axes deviations^2 axes'.
struct PrincipalAxes {
  void to_lambda(MatrixXd& lambda) const { lambda = axes * deviations.asDiagonal(); }

  MatrixXd axes;        // orthogonal, with a block for each term
  VectorXd deviations;  // descending within each
};

class Deviance : public Objective {
 public:
  Deviance(const FixedPart& fixed, const RandomPart& random, bool reml, Job& job)
      : fixed_(fixed), random_(random), reml_(reml), job_(job), derivatives_(fixed, random) {}

  // Call each after the parts have loaded theirs.
  void load_design();
  void load_response();

  // Whether the rows tell all the variances and covariances from each other, and from sigma.
  bool is_identified();

  // Less a constant.
  double at(const MatrixXd& lambda) override;
  double rounding() const override { return rounding_; }
  const Expansion& expand(const MatrixXd& lambda, Curvature curvature) override;
  void move(const VectorXd& step, double length, MatrixXd& to) const override;

  void find_axes(const MatrixXd& lambda, PrincipalAxes& to);

  // At a minimum, the rates that satterthwaite.hpp describes: (parameters, size, size), for a size of at least the
  // rank.
  void write_variance_rates(const MatrixXd& lambda, Index size, double* rates);

  double residual_df() const { return static_cast<double>(fixed_.rows() - (reml_ ? fixed_.rank() : 0)); }

  // These are of the last value. That is the sum of the misfit, which falls as any variance grows, and of log
  // determinants, which rise.
  double misfit() const { return misfit_; }
  const MatrixXd& triangle() const { return r_; }
  Elimination& elimination() { return *elimination_; }

 private:
  double step_scale(Index effect) const { return random_.factor(effect).least_deviation + centre_.deviations[effect]; }

  const FixedPart& fixed_;
  const RandomPart& random_;
  const bool reml_;
  Job& job_;
  std::unique_ptr<Elimination> elimination_;
  Derivatives derivatives_;

  MatrixXd last_lambda_, r_;
  bool has_value_ = false;
  double value_ = 0, misfit_ = 0, rounding_ = 0;
  Index evaluations_ = 0;

  PrincipalAxes centre_, floored_;
  VectorXd chain_;  // the derivative of the multiple of E_i by local coordinate i
  Expansion expansion_;
  MatrixXd spare_, block_;
  LeftSvd svd_;
  SymmetricEigen eigen_;
};

}  // namespace manyfit
