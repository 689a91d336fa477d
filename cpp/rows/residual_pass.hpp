// The start of every second pass: residuals, and the check that the rows are still those that were fitted.
#pragma once

#include "rows/fitted_line.hpp"
#include "triangle/block.hpp"

namespace manyfit {

template <class V>
class ResidualPass {
 public:
  explicit ResidualPass(const FittedLine<V>& of) : line(of), y_(of.y) {}

  void reset() { squares_ = largest_residual_ = largest_magnitude_ = nobs_ = Vec{}; }

  // Takes the origin from X's columns and puts the residuals, NaN on missing rows, in y's.
  void add(Block& block);

  // The residual of a row that add() has been over.
  const Vec& of(const Block& block, Index row) const { return block.values[row][y_]; }

  void merge(const ResidualPass& other) {
    squares_ += other.squares_;
    nobs_ += other.nobs_;
    largest_residual_ = max(largest_residual_, other.largest_residual_);
    largest_magnitude_ = max(largest_magnitude_, other.largest_magnitude_);
  }

  void verify() const {
    if (!line.model.verify) return;
    const V residual_norm = line.residual_norm;
    const V nobs = pool<V>(nobs_), magnitude = pool_max<V>(largest_magnitude_);
    V slopes = splat<V>(1);  // which magnify the rounding of subnormal values
    for (Index c = 1; c < y_; ++c) slopes = max(abs(line.coef(c)), slopes);
    const V rounding = sqrt(nobs) * (kResidualRounding * magnitude + kUnderflow * slopes);
    const V norm = sqrt(pool<V>(squares_)) * binary_unit(residual_norm);
    const Mask<V> same = abs(norm - residual_norm) <= kNormTolerance * residual_norm + rounding;
    // An exact fit gives no scale to sum the squares on.
    const Mask<V> both_exact = max(pool_max<V>(largest_residual_), residual_norm) <= rounding;
    const Mask<V> agree = ((same | both_exact) & is_finite(magnitude)) | invert(residual_norm < kLargestCheckedNorm);
    if (any(invert(agree) | (nobs != line.nobs))) throw RowsChanged{};
  }

  const FittedLine<V>& line;

 private:
  // The rows count as unchanged if they give the fit's residual norm to this relative difference, plus their rounding.
  static constexpr double kNormTolerance = 1e-9;
  // A residual's rounding is taken as this share of its terms, some 4,500 eps, plus a few times the least normal
  // number.
  static constexpr double kResidualRounding = 1e-12, kUnderflow = 1e-307;
  // Nearer to overflow, the norm is not checked.
  static constexpr double kLargestCheckedNorm = 1e300;

  template <bool Verify, class Size>
  void add_rows(Block& block, Size y);

  Index y_;
  Vec squares_{}, largest_residual_{}, largest_magnitude_{}, nobs_{};
};

extern template class ResidualPass<double>;
extern template class ResidualPass<Vec>;

}  // namespace manyfit
