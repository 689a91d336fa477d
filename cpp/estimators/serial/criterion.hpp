// The REML criterion with sigma profiled out, df log(rss) + log det(R) + log det(X' inv(R) X), for the correlations R.
//
// Its argument is tau: tanh |tau| is the size of the correlation at a fit's least step, and tau has the sign of rho.
#pragma once

#include <deque>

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

// What a search asks.
class RhoCriterion {
 public:
  // The points come in turn, and are the same for all the responses on a design.
  virtual Vec on_grid(Index point, Vec tau) = 0;
  virtual CriterionValue<Jet> with_derivatives(Vec tau) = 0;

  Steps steps{};
  Vec df{};

 protected:
  ~RhoCriterion() = default;
};

// For any steps.
class GeneralCriterion final : public RhoCriterion {
 public:
  GeneralCriterion(const Basis& basis, Job& job)
      : basis_(basis), y_(basis.size - 1), job_(job), values_(basis.size), jets_(basis.size) {}

  // Where `is_restricted`, the line must pass through the basis's origin. With `shares_design`, the design's factors
  // on the grid are kept, and serve until forget_design().
  void use(const LagSums& sums, Vec df, VecMask is_restricted, bool shares_design);
  void forget_design() { known_points_ = 0; }

  Vec on_grid(Index point, Vec tau) override;
  CriterionValue<Jet> with_derivatives(Vec tau) override;

  // It lasts until the next call of any kind.
  const GramFactor<Vec>& factor(Vec tau);

  // Of the design's part of the Gram matrix, by tau, in those lanes.
  void derivative(Vec tau, MatrixView<Vec> out, VecMask lanes);

  // log |rho|.
  Vec log_size(Vec tau) const;

 private:
  // The columns of the design, which responses may share; and then y's.
  template <class Number>
  void factor_design(Vec tau, GramFactor<Number>& factor) const;
  template <class Number>
  CriterionValue<Number> finish(GramFactor<Number>& factor) const;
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
  bool shares_design_ = false;
  GramFactor<Vec> values_;
  GramFactor<Jet> jets_;
  std::deque<GramFactor<Vec>> grid_;
  Index known_points_ = 0;
};

}  // namespace manyfit
