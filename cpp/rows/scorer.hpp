// A row's score: its whitened columns times its weighted residual, in units of the classical sigma.
#pragma once

#include "linalg/thresholds.hpp"
#include "rows/residual_pass.hpp"
#include "rows/sandwich.hpp"
#include "rows/whitener.hpp"

namespace manyfit {

// The reciprocal of sigma, or 0 for an exact fit.
template <class V>
V score_scale(V residual_norm, V df) {
  const V sigma = residual_norm / sqrt(df);
  return keep(sigma != 0.0, 1.0 / sigma);
}

template <class V>
class Scorer {
 public:
  Scorer(const FittedLine<V>& line, const Sandwich& wanted) : residuals(line), whitener(line), wanted_(wanted) {}

  void reset() {
    residuals.reset();
    unit_leverage = VecMask{};
  }

  void merge(const Scorer& other) {
    residuals.merge(other.residuals);
    unit_leverage |= other.unit_leverage;
  }

  // Writes (rows, k) scores, which are 0 on a row that is not in use. Factored, they are (rows, k + 1): the scores for
  // a residual of 1, and then the residual.
  template <bool Factored>
  void score(Block& block, MatrixView<Vec> scores);

  // What multiplies a whitened row besides its residual: its weight, and for HC2 and HC3 a power of 1 - leverage.
  MANYFIT_INLINE Vec row_factor(Vec weight, const Vec* whitened) {
    return wanted_.by_leverage() ? weight_by_leverage(weight, whitened, whitener.k) : weight;
  }

  ResidualPass<V> residuals;
  Whitener<V> whitener;
  Vec inv_sigma{};
  VecMask unit_leverage{};  // whether HC2 or HC3 has met a leverage of 1

 private:
  template <class Size>
  MANYFIT_INLINE Vec weight_by_leverage(Vec weight, const Vec* whitened, Size k) {
    Vec square{};
    for (Index j = 0; j < k; ++j) square = mul_add(whitened[j], whitened[j], square);
    const Vec one_minus_h = mul_add(-weight, square, splat(1));
    unit_leverage |= (weight > 0.0) & (one_minus_h <= kUnitLeverageGap);
    return weight / (wanted_.kind == Sandwich::kHC2 ? sqrt(one_minus_h) : one_minus_h);
  }

  template <bool Factored, int K>
  void score_fused(Block& block, MatrixView<Vec> scores);

  const Sandwich& wanted_;
};

// What a route finds from the scores. Each meat is (k, k), upper half only.
template <class V>
struct ScoreSums {
  ScoreSums(Index k, Index terms) : size(k * k), meats(std::max<Index>(terms, 1) * size) {}

  V* meat(Index term = 0) { return meats.data() + term * size; }

  Index size;
  std::vector<V> meats;                   // one for each term of clusters, before any factor; else one
  V clusters[Sandwich::kMostTerms] = {};  // in each term
  Mask<V> unit_leverage{};
};

}  // namespace manyfit
