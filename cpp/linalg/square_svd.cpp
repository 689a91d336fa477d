#include "linalg/square_svd.hpp"

#include "linalg/eigen.hpp"

#include <Eigen/SVD>

namespace manyfit {

void divide_and_conquer_svd(MatrixView<double> a, MatrixView<double> v, double* s, Index size) {
  auto left = transposed(a, size, size), right = transposed(v, size, size);
  Eigen::Map<Eigen::VectorXd> values(s, size);
  const Eigen::BDCSVD<Dense> svd(Dense(left), Eigen::ComputeThinU | Eigen::ComputeThinV);
  if (svd.info() != Eigen::Success) {  // the matrix is not finite
    right.setConstant(kNaN);
    values.setConstant(kNaN);
    return;
  }
  left = svd.matrixU();
  right = svd.matrixV();
  values = svd.singularValues();
}

}  // namespace manyfit
