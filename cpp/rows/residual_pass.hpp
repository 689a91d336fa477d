// The start of every second pass: residuals, and the check that the rows are still those that were fitted.
#pragma once

#include "rows/fitted_model.hpp"
#include "runtime/pool.hpp"
#include "triangle/block.hpp"

namespace manyfit {

// The coefficients of the fits in hand, by column of [1 X y].
template <class V>
class FittedLine {
 public:
  FittedLine(const FittedModel& model, Index size) : model_(model), y_(size - 1), parameters_(2 * y_) {}

  void load(const Index* fits) {
    read_rows<V>(model_.origin, fits, y_, parameters_.data());
    read_rows<V>(model_.coef, fits, y_, parameters_.data() + y_);
  }

  const V& origin(Index c) const { return parameters_[c - 1]; }
  const V& coef(Index c) const { return parameters_[y_ + c]; }

  // For a row whose X is already less the origin.
  Vec fitted(const Vec* row) const {
    Vec sum = spread(coef(0));
    for (Index c = 1; c < y_; ++c) sum = mul_add(row[c], spread(coef(c)), sum);
    return sum + origin(y_);
  }

 private:
  FittedModel model_;
  Index y_;
  std::vector<V> parameters_;
};

template <class V>
class ResidualPass {
 public:
  ResidualPass(const FittedModel& model, Index size) : line(model, size), model_(model), y_(size - 1) {}

  void load(const Index* fits) {
    line.load(fits);
    residual_norm = read_values<V>(model_.residual_norm, fits);
    scale_ = spread(unit_reciprocal(binary_unit(residual_norm)));
  }

  void reset() { squares_ = largest_residual_ = largest_magnitude_ = nobs_ = Vec{}; }

  // Takes the origin from X's columns and puts the residuals, NaN on missing rows, in y's.
  void add(Block& block) {
    with_size<6>(y_, [&](auto y) { add_rows(block, y); });
  }

  template <class Size>
  void add_rows(Block& block, Size y) {
    const V *origin = &line.origin(1), *coef = &line.coef(0);
    const std::intptr_t *lines = block.prefetch.take(block.rows), *more_lines = block.prefetch.take(block.rows);
    Vec squares = squares_, largest_residual = largest_residual_, largest_magnitude = largest_magnitude_;
    for (Index i = 0; i < block.rows; ++i) {
      Vec* row = block.values[i];
      prefetch_line(lines[i]);
      prefetch_line(more_lines[i]);
      if (y > 4) block.prefetch.fetch(y - 4);
      Vec residual = (row[y] - origin[y - 1]) - coef[0], magnitude = abs(residual) + abs(coef[0]);
      for (Index c = 1; c < y; ++c) {
        row[c] -= origin[c - 1];
        const Vec term = row[c] * coef[c];
        residual -= term;
        magnitude += abs(term);
      }
      row[y] = select(block.weight[i] >= 0.0, residual, splat(kNaN));
      const Vec weighted = keep(row[0] > 0.0, residual * row[0]);
      squares = mul_add(weighted * scale_, weighted * scale_, squares);
      largest_residual = max(abs(weighted), largest_residual);
      largest_magnitude = max(keep(row[0] > 0.0, magnitude * row[0]), largest_magnitude);
    }
    squares_ = squares;
    largest_residual_ = largest_residual;
    largest_magnitude_ = largest_magnitude;
    nobs_ += block.used;
  }

  // The residual of a row that add() has been over.
  const Vec& of(const Block& block, Index row) const { return block.values[row][y_]; }

  void merge(const ResidualPass& other) {
    squares_ += other.squares_;
    nobs_ += other.nobs_;
    largest_residual_ = max(largest_residual_, other.largest_residual_);
    largest_magnitude_ = max(largest_magnitude_, other.largest_magnitude_);
  }

  void verify(const Index* fits) const {
    if (!model_.verify) return;
    const V nobs = pool<V>(nobs_), magnitude = pool_max<V>(largest_magnitude_);
    V slopes = splat<V>(1);  // which magnify the rounding of subnormal values
    for (Index c = 1; c < y_; ++c) slopes = max(abs(line.coef(c)), slopes);
    const V rounding = sqrt(nobs) * (kResidualRounding * magnitude + kUnderflow * slopes);
    const V norm = sqrt(pool<V>(squares_)) * binary_unit(residual_norm);
    const Mask<V> same = abs(norm - residual_norm) <= kNormTolerance * residual_norm + rounding;
    // An exact fit gives no scale to sum the squares on.
    const Mask<V> both_exact = max(pool_max<V>(largest_residual_), residual_norm) <= rounding;
    const Mask<V> agree = ((same | both_exact) & is_finite(magnitude)) | invert(residual_norm < kLargestCheckedNorm);
    if (any(invert(agree) | (nobs != read_values<V>(model_.nobs, fits)))) throw RowsChanged{};
  }

  FittedLine<V> line;
  V residual_norm{};

 private:
  // The rows count as unchanged if they give the fit's residual norm to this relative difference, plus their rounding.
  static constexpr double kNormTolerance = 1e-9;
  // A residual's rounding is taken as this share of its terms, some 4,500 eps, plus a few times the least normal
  // number.
  static constexpr double kResidualRounding = 1e-12, kUnderflow = 1e-307;
  // Nearer to overflow, the norm is not checked.
  static constexpr double kLargestCheckedNorm = 1e300;

  FittedModel model_;
  Index y_;
  Vec scale_{}, squares_{}, largest_residual_{}, largest_magnitude_{}, nobs_{};
};

}  // namespace manyfit
