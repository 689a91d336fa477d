// The REML criterion with sigma profiled out, df log(rss) + log det(R) + log det(X' inv(R) X), for the correlations R.
//
// Its argument is tau: tanh |tau| is the size of the correlation at a fit's least step, and tau has the sign of rho.
#pragma once

#include "estimators/serial/jet.hpp"
#include "estimators/serial/lag_sums.hpp"

namespace manyfit {

// Of the times between a fit's neighbouring rows.
struct Steps {
  Vec least, mean, span;
  VecMask has_odd;  // without one, rho's sign makes no difference
};

// The whitened Gram matrix at one tau, as L' D L with ones on L's diagonal. A Number is a Vec, or a Jet.
template <class Number>
struct GramFactor {
  explicit GramFactor(Index size) : upper(size, size), pivots(size), inv_pivots(size), column(size) {}

  std::vector<Number> weights;  // for each step, that of its differences and that of its sums
  Number log_correlations{};    // log det(R)
  Number log_design{};          // log det(X' inv(R) X), for a model with an intercept
  Matrix<Number> upper;         // L
  Buffer<Number> pivots, inv_pivots, column;
  Vec least_share{};  // of a column's square that is left in its pivot
};

template <class Number>
struct CriterionValue {
  Number deviance, log_rss;
};

class Criterion {
 public:
  Criterion(const Basis& basis, Job& job) : basis_(basis), y_(basis.size - 1), job_(job) {}

  // Where `is_restricted`, the line must pass through the basis's origin.
  void use(const LagSums& sums, Vec df, VecMask is_restricted);

  // The columns of the design, which responses may share.
  template <class Number>
  void factor_design(Vec tau, GramFactor<Number>& factor) const;

  // And then y's.
  template <class Number>
  CriterionValue<Number> finish(GramFactor<Number>& factor) const;

  // Of the design's part of the Gram matrix, by tau.
  void derivative(Vec tau, GramFactor<Jet>& scratch, MatrixView<Vec> out) const;

  // log |rho|.
  Vec log_size(Vec tau) const;

  Steps steps{};
  Vec df{};

 private:
  template <class Number>
  void weigh(Vec tau, GramFactor<Number>& factor) const;
  template <class Number>
  void gram_column(Index c, GramFactor<Number>& factor) const;
  template <class Number>
  void factor_column(Index c, GramFactor<Number>& factor) const;
  template <class Number>
  Number total(const Number& part) const;

  const Basis& basis_;
  const Index y_;
  Job& job_;
  const LagSums* sums_ = nullptr;
  VecMask is_restricted_{};
};

}  // namespace manyfit
