// A fit's rows, reduced once so that the search never touches them.
//
// Each level of the largest factor gives q rows [Rz C], and some that its effects do not touch. Those of all levels go
// into one triangle. Levels with the same Rz form a class, of which only the sums of products of C matter, so a large
// class is pooled into the rows of its own triangle, which stand in for its levels.
#pragma once

#include "estimators/clustered/mixed/level_blocks.hpp"
#include "estimators/clustered/mixed/random_part.hpp"

namespace manyfit {

// The columns are those of the other factors, by effect and level, and then [X y].
class ReducedRows {
 public:
  // A class that is pooled: `width()` levels from `first` on stand in for `count`.
  struct Pool {
    Index first, count;
  };

  ReducedRows(const FixedPart& fixed, const RandomPart& random, Job& job);

  void load_response();

  Index width() const { return q_ * between.cols(); }

  Index others = 0;  // the columns of the other factors

  LevelBlocks all_levels;
  MatrixXd between;  // C for those

  LevelBlocks levels;  // after pooling
  std::vector<Pool> pools;
  MatrixXd rows;  // C for those, and then the triangle

 private:
  void factor_levels();
  void sort_into_classes();
  void split_column(Index c);
  void pool(Index first, Index count, Index to);

  const FixedPart& fixed_;
  const FactorDesign& factor_;
  Index q_;
  Table<Index> by_class_, class_starts_;  // the levels, and where each class begins among them; then their number
  Columns<double> basis_;                 // within each level, an orthonormal one for its columns of z
  Columns<double> within_;                // an orthonormal basis for what that leaves of the columns
  MatrixXd within_r_, class_rows_, class_r_;
};

}  // namespace manyfit
