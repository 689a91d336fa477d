// The criterion of responses that share a design whose rows are evenly spaced. The sums of its differences and of its
// sums are made diagonal together, once. The whitened Gram matrix is then diagonal but for the two end rows, at any
// rho, and Woodbury's identity gives all that the search needs at a cost in proportion to the columns.
#pragma once

#include "estimators/serial/criterion.hpp"
#include "estimators/serial/rho_rates.hpp"

namespace manyfit {

class EvenCriterion final : public RhoCriterion {
 public:
  explicit EvenCriterion(const Basis& basis) : basis_(basis), y_(basis.size - 1) {}

  // `sums` have one step, and the design in every lane. The basis has it in lane l.
  void read_design(const LagSums& sums, int l, bool is_restricted);

  // For `coefficient_rates`. `least_squares` is the model's solution in that lane.
  void read_coefficients(RhoRates& rates, const QrSolution<Vec>& least_squares, int l);

  // Its row of Ar1Results::spectra.
  void write_spectrum(const Model& model, int l, double* out) const;

  void read_responses(const LagSums& sums, const RhoCriterion& like);

  Vec on_grid(Index point, Vec tau) override;
  CriterionValue<Jet> with_derivatives(Vec tau) override;

  // The derivatives by tau of the weights of the differences and of the sums.
  std::pair<Vec, Vec> weight_slopes(Vec tau) const;

  // Those of the logarithm of each coefficient's variance, at a fixed sigma.
  void coefficient_rates(Vec tau, Vec* rates);

 private:
  // The rows that stand apart: the first, the last, and any origin, which counts with an infinite weight.
  static constexpr int kMostApart = 3;

  template <class Number>
  struct Design {
    Number of_differences, of_sums, log_determinants;
    std::vector<Number> inverses;  // of the diagonal
    // Woodbury's inner matrix, as L D L'.
    Number lower[kMostApart][kMostApart], inv_pivots[kMostApart];
  };

  template <class Number>
  void factor(Vec tau, Design<Number>& design) const;
  template <class Number>
  CriterionValue<Number> finish(const Design<Number>& design) const;
  Vec signed_tau(Vec tau) const { return has_odd_step_ ? tau : abs(tau); }
  double along_axis(Index axis, const Vec* values, int l) const;

  const Basis& basis_;
  const Index y_;
  Index size_ = 0;  // the columns of the basis that are kept
  int apart_ = 2;
  bool has_odd_step_ = true;
  double pairs_ = 0;

  std::vector<double> axes_, dual_axes_;  // (size, y): in the basis; and what gives a vector's coordinates on them
  std::vector<double> differences_, sums_, rows_[kMostApart];  // (size,), on the axes
  std::vector<double> coefficients_;                           // (k, size)

  // Of the responses in hand.
  std::vector<Vec> y_differences_, y_sums_;
  Vec difference_square_{}, sum_square_{}, y_apart_[kMostApart] = {};

  std::vector<Design<Vec>> grid_;
  Design<Vec> last_;
  Design<Jet> jets_;
};

}  // namespace manyfit
