// Takes the random effects out of a mixed model's penalised least-squares problem (Bates, Maechler, Bolker and Walker
// 2015), which leaves the triangle of the fixed effects.
#pragma once

#include "estimators/clustered/fixed_part.hpp"

namespace manyfit {

// A factor within one fit. Its effects are lambda times standard ones, in units of sigma.
struct FactorDesign {
  explicit FactorDesign(Index all_levels) : index(all_levels) {}

  Index q() const { return z.count; }

  LevelIndex index;
  std::vector<Index> level;  // of each row, in FixedPart's order
  Columns<double> z;         // likewise; orthogonal within each term, with mean square 1
  Columns<double> back;      // back[a] is z[a] as a combination of the caller's columns
  Columns<double> lambda;    // lower triangular, by column
};

class Elimination {
 public:
  virtual ~Elimination() = default;

  // Call after FixedPart::load_response.
  virtual void load_response() = 0;

  // r gets the triangle of [X y] once whitened. Returns the log of the determinant of the covariance over sigma^2.
  virtual double factor(Columns<double>& r) = 0;

  // After factor(): the standard effects' conditional means, by factor, level and effect.
  virtual void modes(const double* beta, std::vector<double>& to) = 0;

  double rounding = 0;  // in that logarithm, where it may be large
};

// The rows must be sorted by level.
std::unique_ptr<Elimination> one_factor(const FixedPart& fixed, const FactorDesign& factor);
std::unique_ptr<Elimination> several_factors(const FixedPart& fixed, const std::vector<FactorDesign>& factors);

}  // namespace manyfit
