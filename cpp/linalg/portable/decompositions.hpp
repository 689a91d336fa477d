// Eigen's decompositions of small matrices. Each takes seconds to compile, so they are instantiated in one file.
#pragma once

#include "linalg/portable/eigen.hpp"

namespace manyfit {

// Of a symmetric matrix, whose lower half is read. The values ascend.
class SymmetricEigen {
 public:
  SymmetricEigen();
  ~SymmetricEigen();

  void compute(const MatrixXd& matrix);
  const VectorXd& values() const;
  const MatrixXd& vectors() const;

 private:
  struct Solver;
  std::unique_ptr<Solver> solver_;
};

// The singular values of a square matrix, descending, and its left singular vectors.
class LeftSvd {
 public:
  LeftSvd();
  ~LeftSvd();

  void compute(const MatrixXd& matrix);
  const VectorXd& values() const;
  const MatrixXd& vectors() const;

 private:
  struct Solver;
  std::unique_ptr<Solver> solver_;
};

}  // namespace manyfit
