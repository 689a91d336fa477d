// The LagSums of responses that have every row of one design. The design's part is summed once, and each response
// adds only its own column.
#pragma once

#include "estimators/serial/lag_sums.hpp"
#include "rows/strips.hpp"

namespace manyfit {

class SharedLags {
 public:
  explicit SharedLags(const Basis& basis) : sums(basis.size, false), basis_(basis), y_(basis.size - 1) {}

  // Takes the design from one lane of a packet, which must have all its rows.
  void read_design(StripRows& rows, LagPass& pass, int l);

  // With one step, the products of the sums follow from those of the differences, since the residuals are orthogonal
  // to the design. They are so only to within y's rounding, which a rho near -1 magnifies.
  void add_responses(StripRows& rows);
  bool is_even() const { return sums.count == 1; }

  LagSums sums;

 private:
  struct DesignReader;
  static constexpr Index kTile = 8;  // sums in registers

  void list_neighbours(const std::vector<double>& times, const std::vector<double>& z);
  void find_residuals(StripRows& rows);
  void multiply(const double* table, const Vec* values, Index begin, Index end, Vec* products) const;

  const Basis& basis_;
  const Index y_;

  // By row in use, padded to whole tiles.
  std::vector<Index> rows_;  // its place in the group
  std::vector<double> root_weights_;
  std::vector<double> z_;       // (tiles of rows, columns, kTile)
  std::vector<Vec> residuals_;  // Z's last column

  // By pair of neighbours, those of each step in turn.
  std::vector<Index> later_;                              // the second one's place among the rows in use
  std::vector<double> design_differences_, design_sums_;  // for each tile of columns, (pairs, its width)
  std::vector<Vec> differences_, sums_;                   // of the residuals
};

}  // namespace manyfit
