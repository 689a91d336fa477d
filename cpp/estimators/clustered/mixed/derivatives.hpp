// Derivatives of a mixed model's criterion as V moves along each A E_i A', in which it is linear (Harville 1977).
//
// P is inv(V) less its part along X. With G_i = A E_i A', nu residual degrees of freedom and y scaled to y'Py = 1,
//
//     gradient = tr(P G_i) - nu s_i,                                  s_i  = y'P G_i P y,
//     Hessian  = nu (2 t_ij - s_i s_j) - tr(P G_i P G_j),             t_ij = y'P G_i P G_j P y.
//
// Under ML the traces have inv(V) for P. The average information (Gilmour, Thompson and Cullis 1995) puts nu t_ij for
// the second trace, which is the costly part.
#pragma once

#include "estimators/clustered/mixed/elimination.hpp"
#include "solvers/newton.hpp"

namespace manyfit {

class Derivatives {
 public:
  Derivatives(const FixedPart& fixed, const RandomPart& random) : fixed_(fixed), random_(random) {}

  // At the elimination's last factorisation.
  void compute(Elimination& elimination, bool reml, Curvature curvature);

  // The rest are for exact curvature. This is the Hessian's expected value, which does not depend on y.
  MatrixXd expected_information() const;

  // (k, k): w' of it w is the derivative of the log of a combination's variance, if w is that whitened to length 1.
  void add_variance_rate(Index parameter, double multiple, Eigen::Ref<MatrixXd> to) const;

  VectorXd gradient;
  MatrixXd hessian;  // its lower half

 private:
  auto rows_of(Index effect) const { return modes_.middleRows((*runs_)[effect].start, (*runs_)[effect].length); }
  void find_forms(Index i, Index first);
  void add_cross_terms(Elimination& elimination, Index first);

  const FixedPart& fixed_;
  const RandomPart& random_;
  const std::vector<Elimination::Run>* runs_ = nullptr;
  Index integrated_ = 0;  // the leading modes W with A'PA = D - W W', or under ML with A' inv(V) A for that
  double residual_df_ = 0;
  MatrixXd modes_, moved_;
  std::vector<MatrixXd> forms_;  // modes' E_i modes
  VectorXd traces_;
  MatrixXd pair_traces_, response_terms_;  // tr(P G_i P G_j) and t_ij
};

}  // namespace manyfit
