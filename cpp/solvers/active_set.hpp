// The QR factorisation of a changing set of columns.
#pragma once

#include <vector>

#include "linalg/dense.hpp"

namespace manyfit {

class ActiveSet {
 public:
  // If `ridged`, each column also has a row of its own, for a ridge penalty.
  void reset(Index rows, Index capacity, bool ridged);

  Index size() const { return std::ssize(members); }

  // False if the column depends on the members; `dependence` then has its coefficients on them.
  bool add(Index name, const double* column, double own_entry = 0);

  void remove(Index place);

  void project(const double* column, double* coordinates) const;
  void subtract(const double* coordinates, double* column) const;  // column -= Q coordinates
  void solve(double* x) const { solve_upper(r_, size(), x); }
  void solve_transposed(double* x) const { solve_lower(r_, size(), x); }

  std::vector<Index> members;
  std::vector<double> dependence;

 private:
  Index rows_ = 0;
  Columns<double> q_, r_;
  std::vector<double> norms_, rotations_;
  std::vector<Index> own_rows_, free_rows_;
};

}  // namespace manyfit
