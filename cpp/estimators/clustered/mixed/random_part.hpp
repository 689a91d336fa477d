// A fit's random effects in convenient units.
//
// An effect is a column of one factor, such as its intercept, and takes a value at each level. Those of all factors are
// numbered in turn. Their covariance is sigma^2 lambda lambda', where lambda has a square block for each term.
#pragma once

#include "estimators/clustered/fixed_part.hpp"
#include "linalg/portable/eigen.hpp"

namespace manyfit {

struct FactorDesign {
  FactorDesign(Index all_levels, Index first_effect, Index effects)
      : index(all_levels), first(first_effect), q(effects) {}

  Index levels() const { return index.count(); }
  Index size() const { return levels() * q; }
  auto block(const MatrixXd& lambda) const { return lambda.block(first, first, q, q); }

  LevelIndex index;
  Index first, q;      // its effects
  Table<Index> level;  // of each row, in FixedPart's order
  Columns<double> z;   // likewise, and weighted; standardised, with a mean square of 1 over all
  MatrixXd back;       // column a is z[a] as a combination of the caller's columns

  // The standard deviations, over sigma, at which an effect is as large as the error in a level's own estimate of it:
  // for the level that tells most, and for the median one.
  double least_deviation = 1, typical_deviation = 1;
  double effective_levels = 1;  // fewer than its levels if some tell much more than the others
};

// Effects that may be correlated.
struct RandomTerm {
  Index first, size;
};

// A variance or a covariance, by its two effects, of which the first is not the earlier. It stands for the matrix E
// that is e_row e_column' + e_column e_row' at each level.
struct Parameter {
  Index row, column;
};

class RandomPart {
 public:
  explicit RandomPart(const MixedModel& model);

  // Reads the levels from the table's columns that start at `column`. False if a factor has one, or one for each row.
  bool load_levels(const Columns<double>& table, Index column);

  // After that and FixedPart::load_design. False if a column is not finite.
  bool load_columns(const Columns<double>& table, Index column, const FixedPart& fixed);

  // Whether one term has as many independent effects as there are rows.
  bool can_match_every_row() const;

  Index effects() const { return std::ssize(factor_of); }
  const FactorDesign& factor(Index effect) const { return factors[factor_of[effect]]; }
  const FactorDesign& largest() const { return factors[largest_]; }  // the rows are sorted by its levels

  std::vector<FactorDesign> factors;
  std::vector<RandomTerm> terms;
  std::vector<Parameter> parameters;
  std::vector<Index> factor_of;  // each effect

 private:
  const MixedModel& model_;
  Index largest_ = 0;
};

}  // namespace manyfit
