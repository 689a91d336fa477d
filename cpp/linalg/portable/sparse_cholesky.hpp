// Eigen's sparse Cholesky factorisation, for one pattern and many sets of values, and the entries of the inverse on
// that pattern (Takahashi, Fagan and Chin 1973).
#pragma once

#include <vector>

#include "runtime/job.hpp"

namespace manyfit {

class SparseCholesky {
 public:
  struct Entry {
    Index row, column;
  };

  // The distinct entries of one half of the matrix C, which include the whole diagonal.
  SparseCholesky(Index size, const std::vector<Entry>& entries, Job& job);
  ~SparseCholesky();

  // `values` are in the order of the entries. Returns the log of the determinant, or NaN unless positive definite.
  double factor(const std::vector<double>& values);

  void solve(double* x) const;

  // After factor(), for inverse().
  void invert();
  double inverse(Entry entry) const;

  // After invert(), for sandwich(): inv(C) E inv(C), where E is symmetric and has `value` at these entries of one half.
  void invert_around(const std::vector<Entry>& entries, double value);
  double sandwich(Entry entry) const;

  double rounding = 0;  // about the error in that logarithm

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace manyfit
