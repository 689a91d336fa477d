// Eigen for code that is compiled once. The build gives it a namespace of its own there, so that the linker cannot take
// one of its inline functions for that of a kernel with other instructions and another alignment.
#pragma once

#if !defined(Eigen)
#error "This header is for the portable objects; the kernels use linalg/eigen.hpp."
#endif

#include <utility>

#include "linalg/columns.hpp"

#include <Eigen/Core>

namespace manyfit {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

inline MatrixView<double> view(MatrixXd& matrix) { return {matrix.data(), matrix.rows()}; }

inline auto as_vector(double* values, Index length) { return Eigen::Map<VectorXd>(values, length); }
inline auto as_vector(const double* values, Index length) { return Eigen::Map<const VectorXd>(values, length); }

inline auto as_matrix(const Columns<double>& columns) {
  return Eigen::Map<MatrixXd, 0, Eigen::OuterStride<>>(columns.data, columns.length, columns.count,
                                                       Eigen::OuterStride<>(columns.stride));
}

}  // namespace manyfit
