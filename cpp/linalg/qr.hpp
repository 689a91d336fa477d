// Householder QR with optional column pivoting, keeping the reflections. Matrices are stored by column: a[j]
// is column j. V = Vec takes one small matrix per lane, V = double one large matrix by blocks.
#pragma once

#include "linalg/householder.hpp"
#include "linalg/thresholds.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// H = I - tau v v' with v = (1, scale * tail), which takes (head, tail) to (diagonal, 0).
template <class V>
struct Reflection {
  V diagonal, tau, scale;

  Reflection(V head, V tail_square) {
    const Mask<V> active = tail_square >= kNegligibleSquare;
    const V norm = sqrt(mul_add(head, head, tail_square));
    diagonal = select(active, select(head < 0.0, norm, -norm), head);
    tau = keep(active, (diagonal - head) / diagonal);
    scale = keep(active, 1.0 / (head - diagonal));
  }
};

template <class V>
struct QrFactors {
  MatrixView<V> a;  // (columns, rows): R on and over the diagonal, the reflections' tails under it
  Index rows, columns;
  V* tau;  // (min(rows, columns),)

  // For pivoting, or null. `unit` is what each column was divided by to bring it to about 1, and the pivot is
  // the largest remaining norm times that. `source` is permuted along with both.
  V *unit = nullptr, *source = nullptr;

  Index steps() const { return std::min(rows, columns); }
};

void factor_qr(const QrFactors<Vec>& qr, Job& job);
void factor_qr(const QrFactors<double>& qr, Job& job);

// Multiplies `count` columns of length qr.rows by Q. If they are columns of the identity, say so to save
// work.
void apply_q(const QrFactors<Vec>& qr, MatrixView<Vec> columns, Index count, bool identity, Job& job);
void apply_q(const QrFactors<double>& qr, MatrixView<double> columns, Index count, bool identity, Job& job);

template <class V>
void set_identity(MatrixView<V> a, Index count, Index length) {
  for (Index j = 0; j < count; ++j) {
    std::fill_n(a[j], length, V{});
    if (j < length) a[j][j] = splat<V>(1);
  }
}

}  // namespace manyfit
