// The factorisations of manyfit.linalg, over batches of contiguous row-major matrices.
#pragma once

#include "runtime/job.hpp"

namespace manyfit {

struct Matrices {
  const double* values;
  Index count, rows, columns;
};

// Thrown for the first matrix in the batch that has a fault.
struct MatrixFault {
  enum Kind { kNotFinite = 1, kNotSymmetric, kNotPositiveDefinite, kSingularUpdate };
  Index matrix;
  Kind kind;
};

// q: (rows, q_columns) or null; r: (r_rows, columns); order: (columns,), with A[:, order] = Q R.
void batched_qr(const Matrices& a, bool pivoting, Index q_columns, Index r_rows, double* q, double* r, double* order,
                Job& job);

void batched_cholesky(const Matrices& a, double* lower, Job& job);

// With m = min(rows, columns), u: (rows, m); s: (m,); vt: (m, columns).
void batched_svd(const Matrices& a, double* u, double* s, double* vt, Job& job);

// Singular values at or under `cutoff` times the largest count as zero. inverse: (columns, rows).
void batched_pinv(const Matrices& a, double cutoff, double* inverse, Job& job);

// The minimum-norm solutions. x: (a.columns, b.columns); rss: (b.columns,); rank: one each.
void batched_lstsq(const Matrices& a, const Matrices& b, double cutoff, double* x, double* rss, std::int64_t* rank,
                   Job& job);

// Multiplies each matrix of `data` by the inverse Cholesky factor of `covariance` (rows, rows), restricted to the
// rows whose first entry is not NaN; the others stay as they are. Writes the log-determinant of each restriction.
void batched_whiten(const double* covariance, const Matrices& data, double* whitened, double* log_determinant,
                    Job& job);

// inv(A + u v') from inv(A); u and v are (columns,).
void batched_sherman_morrison(const Matrices& inverse, const double* u, const double* v, double* updated, Job& job);

}  // namespace manyfit
