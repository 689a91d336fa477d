// The SVD of one large square matrix. Eigen's BDCSVD would take a third of the build's time, runs on one
// thread and cannot be interrupted.
#include <vector>

#include "linalg/bidiagonal.hpp"
#include "linalg/eigen.hpp"
#include "linalg/qr.hpp"
#include "linalg/square_svd.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {
namespace {

// A = Q B P' with B upper bidiagonal. Each step is one sweep over the trailing columns: it finishes the last
// reflection from the right, applies the next from the left, and sums up the product that the next from the
// right will need.
void bidiagonalise(const QrFactors<double>& q, const QrFactors<double>& p, double* diagonal, double* above, Job& job) {
  const Index size = q.rows;
  auto a = transposed(q.a, size, size);
  Eigen::VectorXd pending = Eigen::VectorXd::Zero(size), row = pending;  // A -= pending * row' is still to do
  Dense sums;
  for (Index j = 0; j < size; ++j) {
    const Index length = size - j, rest = length - 1, step = 1 + kEntriesPerTask / length;
    auto u = a.col(j).tail(length);
    u -= row[j] * pending.tail(length);
    const Reflection<double> left(u[0], u.tail(rest).squaredNorm());
    u *= left.scale;
    u[0] = 1;
    diagonal[j] = left.diagonal;
    q.tau[j] = left.tau;
    if (rest == 0) break;

    sums.setZero(rest, ceil_div(rest, step));
    job.for_ranges(rest, step, [&](Index begin, Index end) {
      for (Index c = j + 1 + begin; c < j + 1 + end; ++c) {
        auto column = a.col(c).tail(length);
        column -= row[c] * pending.tail(length);
        column -= left.tau * u.dot(column) * u;
        row[c] = column[0];
        if (c > j + 1) sums.col(begin / step) += row[c] * column.tail(rest);
      }
    });
    for (Index task = 1; task < sums.cols(); ++task) sums.col(0) += sums.col(task);
    const Reflection<double> right(row[j + 1], row.tail(rest - 1).squaredNorm());
    row.tail(rest) *= right.scale;
    row[j + 1] = 1;
    pending.tail(rest) = right.tau * (a.col(j + 1).tail(rest) + right.scale * sums.col(0));
    above[j] = right.diagonal;
    p.tau[j] = right.tau;
    std::copy_n(&row[j + 1], rest, p.a[j] + j);
  }
}

void full_svd(MatrixView<double> a, MatrixView<double> v, double* s, Index size, Job& job) {
  Matrix<double> left(size, size), right(size, size);
  Buffer<double> left_tau(size), right_tau(size), above(size);
  for (Index j = 0; j < size; ++j) std::copy_n(a[j], size, left[j]);
  const QrFactors<double> q{left, size, size, left_tau}, p{right, size - 1, size - 1, right_tau};
  bidiagonalise(q, p, s, above, job);
  set_identity(a, size, size);
  set_identity(v, size, size);
  apply_q(q, a, size, true, job);
  apply_q(p, v.corner(1, 1), size - 1, true, job);
  bidiagonal_svd(s, above, a, v, size, job);
}

// The SVD of a matrix that is negligible outside `rows`, as the triangle of a fit with fewer rows than columns is.
// QR writes those rows as (Q T)', so only the small T needs a full SVD.
void svd_of_rows(const std::vector<Index>& rows, MatrixView<double> a, MatrixView<double> v, double* s, Index size,
                 Job& job) {
  const Index count = std::ssize(rows);
  Matrix<double> tall(count, size), small(count, count), left(count, count);
  Buffer<double> tau(count);
  for (Index j = 0; j < count; ++j) {
    for (Index i = 0; i < size; ++i) tall[j][i] = a[i][rows[j]];
  }
  const QrFactors<double> qr{tall, size, count, tau};
  factor_qr(qr, job);
  for (Index j = 0; j < count; ++j) {
    for (Index i = 0; i < count; ++i) small[j][i] = i <= j ? tall[j][i] : 0;
  }
  std::fill_n(s, size, 0);
  full_svd(small, left, s, count, job);
  set_identity(v, size, size);
  std::vector<bool> taken(size);
  for (Index j = 0; j < size; ++j) std::fill_n(a[j], size, 0);
  for (Index j = 0; j < count; ++j) {
    std::copy_n(small[j], count, v[j]);
    for (Index i = 0; i < count; ++i) a[j][rows[i]] = left[j][i];
    taken[rows[j]] = true;
  }
  for (Index i = 0, j = count; i < size; ++i) {
    if (!taken[i]) a[j++][i] = 1;
  }
  apply_q(qr, v, size, false, job);
}

}  // namespace

void large_svd(MatrixView<double> a, MatrixView<double> v, double* s, Index size, Job& job) {
  Eigen::VectorXd squares = Eigen::VectorXd::Zero(size);
  for (Index j = 0; j < size; ++j) squares += transposed(a, size, size).col(j).cwiseAbs2();
  const double negligible = kEpsilon * kEpsilon * squares.maxCoeff();
  std::vector<Index> rows;
  for (Index i = 0; i < size; ++i) {
    if (squares[i] > negligible) rows.push_back(i);
  }
  if (!rows.empty() && 2 * std::ssize(rows) < size) return svd_of_rows(rows, a, v, s, size, job);
  full_svd(a, v, s, size, job);
}

}  // namespace manyfit
