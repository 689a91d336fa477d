// Searches that take terms out of a triangle.
#pragma once

#include "solvers/incumbents.hpp"

namespace manyfit {

// The triangle of some terms and y, after the columns before them. An aliased column's row is zeros.
struct TermTriangle {
  Columns<double> r;  // r[i] is row i
  std::vector<Index> terms;
  std::vector<double> rank_tolerance;  // by column; 0 for y
  Trial before;                        // the size and rank of the columns before

  // Of all the candidates, after the columns that must stay.
  static TermTriangle of(const Centred<double>& fit, const double* rank_tolerance, const SubsetSearch& search,
                         Job& job);

  Trial whole() const;
};

// The best subset of each size.
void branch_and_bound(TermTriangle root, const SubsetSearch& search, Incumbents& incumbents, Job& job);

// The terms in the order in which backward elimination drops them.
std::vector<Index> elimination_order(TermTriangle root, const SubsetSearch& search, const Incumbents& incumbents,
                                     Job& job);

}  // namespace manyfit
