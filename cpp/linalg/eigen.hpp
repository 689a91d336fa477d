// Eigen, and the few forms of it in use. Products go through one function, since each form of product
// costs seconds of compile time at each level.
#pragma once

#include "linalg/matrix.hpp"
#include "runtime/job.hpp"

#include <Eigen/Core>

namespace manyfit {

using Dense = Eigen::MatrixXd;
using DenseRef = Eigen::Ref<Dense>;
using ConstDenseRef = const Eigen::Ref<const Dense>&;

// A row-major view read in column-major order, that is, its transpose.
inline auto transposed(MatrixView<double> a, Index rows, Index columns) {
  return Eigen::Map<Dense, 0, Eigen::OuterStride<>>(a.data, columns, rows,
                                                    Eigen::OuterStride<>(std::max<Index>(a.stride, 1)));
}

enum class Transpose { kNeither, kLeft, kRight };

// c += scale * a * b, with one factor transposed if asked.
void add_product(DenseRef c, double scale, ConstDenseRef a, ConstDenseRef b, Transpose transpose = Transpose::kNeither);

// The upper triangle T with H_0 H_1 ... = I - V T V', for reflections H_j = I - tau_j v_j v_j'. Rows of V
// that are rows of the identity may be left out.
Dense compact_reflections(ConstDenseRef v, const double* tau);

}  // namespace manyfit
