#include "linalg/portable/pencil.hpp"

#include "linalg/portable/decompositions.hpp"

namespace manyfit {

void diagonalise_pencil(const double* a, const double* b, Index size, double* c) {
  using Square = Eigen::Map<const MatrixXd>;
  SymmetricEigen eigen;
  eigen.compute(Square(b, size, size));
  const MatrixXd root = eigen.vectors() * eigen.values().cwiseSqrt().cwiseInverse().asDiagonal();
  const MatrixXd moved = Square(a, size, size).lazyProduct(root);
  eigen.compute(root.transpose().lazyProduct(moved));
  Eigen::Map<MatrixXd>(c, size, size) = root.lazyProduct(eigen.vectors());
}

}  // namespace manyfit
