// Eigen's sparse Cholesky factorisation, for one pattern and many sets of values.
#pragma once

#include <vector>

#include "runtime/index.hpp"

namespace manyfit {

class SparseCholesky {
 public:
  // The distinct places of the lower half's entries, which include the whole diagonal.
  SparseCholesky(Index size, const std::vector<Index>& rows, const std::vector<Index>& columns);
  ~SparseCholesky();

  // `values` are in the order of the places. Returns the log of the determinant, or NaN unless positive definite.
  double factor(const std::vector<double>& values);

  void solve(double* x) const;

  double rounding = 0;  // about the error in that logarithm

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace manyfit
