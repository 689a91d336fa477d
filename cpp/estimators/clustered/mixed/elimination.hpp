// Takes the random effects out of a mixed model's penalised least-squares problem (Bates, Maechler, Bolker and Walker
// 2015), which leaves the triangle of the fixed effects.
//
// With A = Z lambda, the rows have the covariance sigma^2 V, where V = I + A A'. Derivatives need M = A' inv(V) A,
// which is dense. An elimination gives it as M = D - U U', where D is cheap to apply and U has few columns, or none.
#pragma once

#include "estimators/clustered/mixed/random_part.hpp"

namespace manyfit {

class Elimination {
 public:
  // Where an effect's values, one for each level, lie in a column of A'.
  struct Run {
    Index start, length;
  };

  virtual ~Elimination() = default;

  // Call after FixedPart::load_response.
  virtual void load_response() = 0;

  // r gets the triangle R of [X y] once whitened. Returns log det V. The rest are of the last call.
  virtual double factor(const MatrixXd& lambda, MatrixXd& r) = 0;

  // [U, A' inv(V) [X y] inv(R)]. Its levels may be pooled, in which case only sums of products over them have meaning.
  virtual void find_modes(MatrixXd& modes) = 0;

  // The rest of the derivatives come after find_modes(). This one replaces each column by D times it.
  virtual void apply_d(MatrixXd& columns) = 0;

  // tr(D E_i) for each parameter; and after that, tr(D E_i D E_j) for j <= i.
  virtual void find_traces(VectorXd& traces) = 0;
  virtual void find_pair_traces(MatrixXd& traces) = 0;

  // For each factor, (levels, q): A' inv(V) (y - X beta), the conditional means of the effects before lambda.
  virtual void find_effects(const VectorXd& beta, std::vector<MatrixXd>& effects) = 0;

  std::vector<Run> runs;  // by effect
  double rounding = 0;    // in log det V, where it may be large
};

// tr(P E_i Q E_j) for two symmetric matrices over the effects, where product(a, c, b, d) gives P[a, c] Q[b, d].
template <class Product>
double pair_trace(Parameter i, Parameter j, Product product) {
  return product(i.row, j.row, i.column, j.column) + product(i.row, j.column, i.column, j.row) +
         product(i.column, j.row, i.row, j.column) + product(i.column, j.column, i.row, j.row);
}

// The first takes out the largest factor level by level, and any others as dense columns.
std::unique_ptr<Elimination> dense_elimination(const FixedPart& fixed, const RandomPart& random, Job& job);
std::unique_ptr<Elimination> sparse_elimination(const FixedPart& fixed, const RandomPart& random, Job& job);

// Whichever of them should be the quicker.
std::unique_ptr<Elimination> choose_elimination(const FixedPart& fixed, const RandomPart& random, Job& job);

}  // namespace manyfit
