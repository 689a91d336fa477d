// The thin SVD of a matrix of any shape: QR, then the SVD of the triangle.
#pragma once

#include "linalg/qr.hpp"
#include "linalg/square_svd.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {

// Divides `count` values by the power of two that brings the largest to about 1, and returns it.
template <class V>
V normalise(V* values, Index count) {
  V peak{};
  for (Index i = 0; i < count; ++i) peak = max(abs(values[i]), peak);
  const V unit = binary_unit(peak), scale = unit_reciprocal(unit);
  for (Index i = 0; i < count; ++i) values[i] *= scale;
  return unit;
}

template <class V>
class ThinSvd {
 public:
  ThinSvd(Index rows, Index columns, Job& job)
      : rank(std::min(rows, columns)),
        s(rank),
        wide_(columns > rows),
        length_(std::max(rows, columns)),
        factors_(rank, length_),
        long_side_(rank, length_),
        short_side_(rank, rank),
        tau_(rank),
        job_(job) {}

  // `a` is row-major and finite, and is overwritten. With `complete`, the vectors of zero singular values are
  // orthonormal too.
  void compute(V* a, bool complete) {
    unit = normalise(a, rank * length_);
    for (Index first = 0; first < length_; first += kTransposedRows) {
      for (Index j = 0; j < rank; ++j) {
        for (Index i = first; i < std::min(first + kTransposedRows, length_); ++i) {
          factors_[j][i] = wide_ ? a[j * length_ + i] : a[i * rank + j];
        }
      }
    }
    const QrFactors<V> qr{factors_, length_, rank, tau_};
    factor_qr(qr, job_);
    // Rotating the rows of R converges faster than rotating its columns.
    for (Index j = 0; j < rank; ++j) {
      for (Index i = 0; i < rank; ++i) short_side_[j][i] = i >= j ? factors_[i][j] : V{};
      std::fill(long_side_[j] + rank, long_side_[j] + length_, V{});
    }
    square_svd<V>(short_side_, long_side_, s, rank, job_);
    apply_q(qr, long_side_, rank, false, job_);
    if (complete && rank > 0 && rank <= kMostJacobiColumns) complete_short_side();
  }

  // The columns of U and of V.
  MatrixView<V> u() const { return wide_ ? short_side_ : long_side_; }
  MatrixView<V> v() const { return wide_ ? long_side_ : short_side_; }

  const Index rank;  // at most
  Buffer<V> s;       // descending, in `unit`s
  V unit{};

 private:
  static constexpr Index kTransposedRows = 32;

  // Jacobi leaves a vector undefined where the squares of its column underflow.
  void complete_short_side() {
    constexpr double kSmallest = 1e-60;  // its fourth power, as in Jacobi's test, is still over kNegligibleSquare
    if (!any(s[rank - 1] < kSmallest)) return;
    Matrix<V> q(rank, rank);
    for (Index j = 0; j < rank; ++j) std::copy_n(short_side_[j], rank, factors_[j]);
    const QrFactors<V> qr{factors_, rank, rank, tau_};
    factor_qr(qr, job_);
    set_identity<V>(q, rank, rank);
    apply_q(qr, q, rank, true, job_);
    for (Index j = 0; j < rank; ++j) {
      const V sign = select(factors_[j][j] < 0.0, splat<V>(-1), splat<V>(1));
      for (Index i = 0; i < rank; ++i) short_side_[j][i] = select(s[j] < kSmallest, sign * q[j][i], short_side_[j][i]);
    }
  }

  bool wide_;
  Index length_;
  Matrix<V> factors_, long_side_, short_side_;
  Buffer<V> tau_;
  Job& job_;
};

}  // namespace manyfit
