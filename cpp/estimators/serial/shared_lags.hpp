// The LagSums of responses that have every row of one design. The design's part is summed once, and each response
// adds only its own column, with the bits that a LagPass would give it.
#pragma once

#include "estimators/serial/lag_sums.hpp"
#include "rows/strips.hpp"

namespace manyfit {

class SharedLags {
 public:
  explicit SharedLags(const Basis& basis) : sums(basis.size, false), basis_(basis), y_(basis.size - 1) {}

  // Takes the design from one lane of a packet, which must have all its rows.
  void read_design(StripRows& rows, LagPass& pass, int l);

  void add_responses(StripRows& rows);

  LagSums sums;

 private:
  struct DesignReader;

  void list_neighbours(const std::vector<double>& times);
  void find_residuals(StripRows& rows);

  const Basis& basis_;
  const Index y_;

  // By row in use.
  std::vector<Index> rows_;  // its place in the group
  std::vector<double> root_weights_, z_;
  std::vector<Vec> residuals_;  // Z's last column

  // By pair of neighbours, those of each step in turn.
  std::vector<Index> later_;   // the second one's place among the rows in use
  std::vector<double> pairs_;  // for each column of the design, their difference and their sum
  std::vector<Vec> of_residuals_;
};

}  // namespace manyfit
