#include "linalg/dense.hpp"

#include "linalg/blocked.hpp"
#include "linalg/thin_svd.hpp"
#include "linalg/thresholds.hpp"
#include "runtime/pool.hpp"

namespace manyfit {

double dot(const double* a, const double* b, Index length) {
  Vec sum{};
  Index i = 0;
  if (length >= 4 * kLanes) {
    Vec sums[4] = {};
    for (; i + 4 * kLanes <= length; i += 4 * kLanes) {
      MANYFIT_UNROLL
      for (int t = 0; t < 4; ++t) sums[t] = mul_add(load(a + i + t * kLanes), load(b + i + t * kLanes), sums[t]);
    }
    sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }
  for (; i + kLanes <= length; i += kLanes) sum = mul_add(load(a + i), load(b + i), sum);
  if (i < length) sum = mul_add(load_first(a + i, length - i), load_first(b + i, length - i), sum);
  return pool<double>(sum);
}

double normalise_values(double* values, Index length) { return normalise(values, length); }

void add_multiple(double* to, double multiple, const double* from, Index length) {
  const Vec factor = splat(multiple);
  Index i = 0;
  for (; i + kLanes <= length; i += kLanes) store(to + i, mul_add(factor, load(from + i), load(to + i)));
  if (const Index rest = length - i; rest > 0) {
    store_first(to + i, mul_add(factor, load_first(from + i, rest), load_first(to + i, rest)), rest);
  }
}

void rotate_pair(double* p, double* q, Index length, double cosine, double sine) {
  const Vec c = splat(cosine), s = splat(sine);
  for (Index i = 0; i < length; i += kLanes) {
    const Vec a = load_first(p + i, length - i), b = load_first(q + i, length - i);
    store_first(p + i, mul_add(c, a, s * b), length - i);
    store_first(q + i, mul_add(c, b, -s * a), length - i);
  }
}

double orthogonalise(double* column, MatrixView<double> basis, Index count, Index length, double* coordinates) {
  for (int pass = 0; pass < 2; ++pass) {
    for (Index i = 0; i < count; ++i) {
      const double part = dot(basis[i], column, length);
      add_multiple(column, -part, basis[i], length);
      if (coordinates) coordinates[i] = pass == 0 ? part : coordinates[i] + part;
    }
  }
  return sqrt(dot(column, column, length));
}

void triangulate(MatrixView<double> columns, Index count, Index length, MatrixView<double> r) {
  for (Index j = 0; j < count; ++j) {
    const double square = dot(columns[j], columns[j], length);
    const double inv_norm = square < kNegligibleSquare ? 0 : 1 / (r[j][j] = sqrt(square));
    if (inv_norm == 0) r[j][j] = 0;
    for (Index c = j + 1; c < count; ++c) {
      r[c][j] = dot(columns[j], columns[c], length) * inv_norm;
      add_multiple(columns[c], -r[c][j] * inv_norm, columns[j], length);
    }
  }
}

void solve_upper(MatrixView<double> r, Index size, double* x) {
  for (Index j = size - 1; j >= 0; --j) {
    x[j] /= r[j][j];
    add_multiple(x, -x[j], r[j], j);
  }
}

void solve_lower(MatrixView<double> r, Index size, double* x) {
  for (Index j = 0; j < size; ++j) x[j] = (x[j] - dot(r[j], x, j)) / r[j][j];
}

void identity_plus_outer(const Columns<double>& columns, Columns<double>& sum, Job& job) {
  const Index size = columns.length;
  sum.clear(size, size);
  if (columns.count > 0) multiply(sum, columns, true, columns, size, columns.count, size, job);
  for (Index i = 0; i < size; ++i) sum[i][i] += 1;
}

}  // namespace manyfit
