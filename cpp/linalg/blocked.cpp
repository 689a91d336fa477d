#include "linalg/blocked.hpp"

#include "linalg/eigen.hpp"
#include "linalg/triangular.hpp"
#include "runtime/transpose.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {

void add_product(DenseRef c, double scale, ConstDenseRef a, ConstDenseRef b, Transpose transpose) {
  if (transpose == Transpose::kLeft) {
    c.noalias() += scale * a.transpose() * b;
  } else if (transpose == Transpose::kRight) {
    c.noalias() += scale * a * b.transpose();
  } else {
    c.noalias() += scale * a * b;
  }
}

void multiply(MatrixView<double> c, MatrixView<double> a, bool transpose, MatrixView<double> b, Index rows, Index inner,
              Index columns, Job& job) {
  job.for_ranges(rows, kColumnsPerTask, [&](Index begin, Index end) {
    auto part = transposed(c.corner(begin, 0), end - begin, columns);
    part.setZero();
    add_product(part, 1, transposed(b, inner, columns),
                transpose ? transposed(a.corner(0, begin), inner, end - begin)
                          : transposed(a.corner(begin, 0), end - begin, inner),
                transpose ? Transpose::kRight : Transpose::kNeither);
  });
}

Dense compact_reflections(ConstDenseRef v, const double* tau) {
  const Index count = v.cols();
  Dense gram = Dense::Zero(count, count), t = gram;
  add_product(gram, 1, v, v, Transpose::kLeft);
  for (Index j = 0; j < count; ++j) {
    for (Index i = 0; i < j; ++i) t.col(j) -= (tau[j] * gram(i, j)) * t.col(i);
    t(j, j) = tau[j];
  }
  return t;
}

namespace {

Dense unpack_lanes(MatrixView<Vec> a, Index rows, Index columns) {
  Dense dense(rows * kLanes, columns);
  for (Index first = 0; first < columns; first += 8) {
    for (Index i = 0; i < rows; ++i) {
      for (Index c = first; c < std::min(first + 8, columns); ++c) store(&dense(i * kLanes, c), a[i][c]);
    }
  }
  return dense;
}

// lower += scale * a a' (or a'a) on and under the diagonal. Entries over it, in the diagonal tiles, are
// overwritten too.
void add_lower_square(DenseRef lower, double scale, ConstDenseRef a, Transpose transpose, Job& job) {
  const Index size = lower.rows();
  const auto part = [&](Index first, Index count) {
    return transpose == Transpose::kLeft ? a.block(0, first, a.rows(), count) : a.block(first, 0, count, a.cols());
  };
  job.for_ranges(size, kColumnsPerTask / 2, [&](Index begin, Index end) {
    add_product(lower.block(begin, begin, size - begin, end - begin), scale, part(begin, size - begin),
                part(begin, end - begin), transpose);
  });
}

}  // namespace

void add_gram_blocked(MatrixView<double> gram, MatrixView<Vec> a, Index rows, Index columns, Job& job) {
  auto lower = transposed(gram, columns, columns);
  add_lower_square(lower, 1, unpack_lanes(a, rows, columns), Transpose::kLeft, job);
}

bool cholesky_upper_blocked(MatrixView<double> a, Index size, Job& job) {
  constexpr Index kBlock = 96;
  auto lower = transposed(a, size, size);
  for (Index first = 0; first < size; first += kBlock) {
    const Index width = std::min(kBlock, size - first), rest = size - first - width;
    if (cholesky_upper(a.corner(first, first), width)) return true;
    auto below = lower.block(first + width, first, rest, width);
    const auto diagonal = lower.block(first, first, width, width);
    job.for_ranges(rest, 2 * kColumnsPerTask, [&](Index begin, Index end) {
      diagonal.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(
          below.middleRows(begin, end - begin));
    });
    add_lower_square(lower.bottomRightCorner(rest, rest), -1, below, Transpose::kRight, job);
  }
  return false;
}

}  // namespace manyfit
