// The SVD of small square matrices by one-sided Jacobi rotations (Hestenes 1958), one matrix per lane.
#pragma once

#include "linalg/matrix.hpp"
#include "linalg/norm.hpp"
#include "linalg/thresholds.hpp"
#include "runtime/job.hpp"

namespace manyfit {

namespace detail {

template <class V>
MANYFIT_INLINE void rotate_pair(V* __restrict p, V* __restrict q, Index size, V cosine, V sine) {
  for (Index i = 0; i < size; ++i) {
    const V a = p[i], b = q[i];
    p[i] = mul_add(cosine, a, -sine * b);
    q[i] = mul_add(cosine, b, sine * a);
  }
}

}  // namespace detail

// On entry a[j] is column j of a matrix A whose largest entry is about 1. On return A = U diag(s) V' with s
// descending, a[j] is column j of U (0 where s[j] is) and v[j] is column j of V.
template <class V>
void jacobi_svd(MatrixView<V> a, MatrixView<V> v, V* s, Index size, Job* job = nullptr) {
  constexpr int kMostSweeps = 60;                 // convergence is quadratic; ten are seldom needed
  constexpr double kSmallestInvertible = 1e-305;  // the reciprocal of less could overflow
  const double tolerance = kEpsilon * kEpsilon * static_cast<double>(size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < size; ++i) v[j][i] = splat<V>(i == j);
  }
  bool rotated = true;
  for (int sweep = 0; sweep < kMostSweeps && std::exchange(rotated, false); ++sweep) {
    for (Index p = 0; p < size; ++p) {
      if (job) job->periodic_checkpoint(p);
      for (Index q = p + 1; q < size; ++q) {
        V pp{}, qq{}, pq{};
        for (Index i = 0; i < size; ++i) {
          pp = mul_add(a[p][i], a[p][i], pp);
          qq = mul_add(a[q][i], a[q][i], qq);
          pq = mul_add(a[p][i], a[q][i], pq);
        }
        const Mask<V> needs_rotation = pq * pq > mul_add(tolerance * pp, qq, splat<V>(kNegligibleSquare));
        if (!any(needs_rotation)) continue;
        rotated = true;
        const V gap = qq - pp, root = sqrt(mul_add(gap, gap, 4.0 * pq * pq));
        const V tangent = keep(needs_rotation, 2.0 * pq / (gap + select(gap < 0.0, -root, root)));
        const V cosine = 1.0 / sqrt(mul_add(tangent, tangent, splat<V>(1)));
        detail::rotate_pair(a[p], a[q], size, cosine, cosine * tangent);
        detail::rotate_pair(v[p], v[q], size, cosine, cosine * tangent);
      }
    }
  }
  for (Index j = 0; j < size; ++j) {
    s[j] = safe_norm(a[j], size);
    const V scale = keep(s[j] > kSmallestInvertible, 1.0 / s[j]);
    for (Index i = 0; i < size; ++i) a[j][i] *= scale;
    for (Index p = j; p > 0; --p) {
      const Mask<V> ascending = s[p - 1] < s[p];
      if (!any(ascending)) break;
      swap_where(ascending, s + p - 1, s + p, 1);
      swap_where(ascending, a[p - 1], a[p], size);
      swap_where(ascending, v[p - 1], v[p], size);
    }
  }
}

}  // namespace manyfit
