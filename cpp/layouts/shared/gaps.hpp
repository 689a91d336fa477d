// A shared design without the rows that a packet lacks.
#pragma once

#include "layouts/shared/stream.hpp"

namespace manyfit {

// Takes rows out of a shared design. In Q's coordinates the Gram matrix of the rest is I less their outer
// products, whose Cholesky factor C is accurate as long as it is well conditioned; that is checked.
class Downdate {
 public:
  explicit Downdate(const SharedDesign& design);

  // Lists a packet's gaps, and sets `gram` to that of the other rows.
  void remove_gaps(const ColumnPacket& packet);

  // Factors a copy of a Gram matrix, and returns where the factor can be trusted.
  VecMask factor(MatrixView<Vec> of);

  void solve_transposed(Vec* z) const;  // z becomes inv(C') z
  void solve(Vec* z) const;             // z becomes inv(C) z

  const Index width;
  Matrix<Vec> gram, root;  // upper halves; the second is C

  // The gaps: their rows (the design's padding row where a lane has no more), and what the table has there.
  std::vector<VecIndex> gap_rows;
  const Vec* gap(Index i) const { return &gaps_[i * (width + 1)]; }

 private:
  const SharedDesign& design_;
  Matrix<Vec> inverse_;
  Buffer<Vec> dots_;
  std::vector<Vec> gaps_;
};

// Overwrites a packet's values with what is left of them after Q times `coef`, and returns their sum of squares.
Vec subtract_fit(const SharedDesign& design, const ColumnPacket& packet, const Vec* coef);

}  // namespace manyfit
