#include "linalg/batched.hpp"

#include "linalg/batch_driver.hpp"
#include "linalg/blocked.hpp"
#include "linalg/thin_svd.hpp"

namespace manyfit {
namespace {

// copy(i, j) for each entry, in an order that keeps a transposition in cache.
template <class Copy>
void for_each_in_tiles(Index rows, Index columns, Copy copy) {
  constexpr Index kTile = 32;
  for (Index first = 0; first < rows; first += kTile) {
    for (Index j = 0; j < columns; ++j) {
      for (Index i = first; i < std::min(first + kTile, rows); ++i) copy(i, j);
    }
  }
}

template <class V>
void write_transposed(MatrixLanes<V>& lanes, MatrixView<V> by_column, Index rows, Index columns, V* scratch,
                      double* out) {
  for_each_in_tiles(rows, columns, [&](Index i, Index j) { scratch[i * columns + j] = by_column[j][i]; });
  lanes.write(scratch, rows * columns, out);
}

using manyfit::multiply;

// The same, one product per lane.
void multiply(MatrixView<Vec> c, MatrixView<Vec> a, bool transpose, MatrixView<Vec> b, Index rows, Index inner,
              Index columns, Job&) {
  for (Index i = 0; i < rows; ++i) {
    for_tiles<4>(0, columns, [&](auto width, Index first) {
      constexpr int T = width;
      Vec sums[T] = {};
      for (Index p = 0; p < inner; ++p) {
        const Vec factor = transpose ? a[p][i] : a[i][p];
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) sums[t] = mul_add(factor, b[p][first + t], sums[t]);
      }
      std::copy_n(sums, T, c[i] + first);
    });
  }
}

// Divides each v[j] by its singular value, or clears it and u[j] if that is under the cutoff. Returns the
// rank.
template <class V>
V invert_singular_values(ThinSvd<V>& svd, const Matrices& a, double cutoff) {
  V rank{};
  for (Index j = 0; j < svd.rank; ++j) {
    const Mask<V> kept = svd.s[j] > cutoff * svd.s[0];
    const V reciprocal = keep(kept, 1.0 / svd.s[j]), scale = unit_reciprocal(svd.unit);
    rank += keep(kept, splat<V>(1));
    for (Index i = 0; i < a.columns; ++i) svd.v()[j][i] = svd.v()[j][i] * reciprocal * scale;
    for (Index i = 0; i < a.rows && any(invert(kept)); ++i) svd.u()[j][i] = keep(kept, svd.u()[j][i]);
  }
  return rank;
}

}  // namespace

void batched_qr(const Matrices& a, bool pivoting, Index q_columns, Index r_rows, double* q, double* r, double* order,
                Job& job) {
  const Index n = a.rows, k = a.columns, widest = n * std::max(k, q_columns);
  for_each_matrix(a.count, widest, std::min(n, k), job, [&]<class V>(V) {
    return [&, flat = Buffer<V>(widest), factors = Matrix<V>(k, n), basis = Matrix<V>(q_columns, n),
            memory = Buffer<V>(3 * k)](MatrixLanes<V>& lanes) {
      V *unit = memory + k, *source = unit + k;
      lanes.read(a.values, n * k, flat);
      for_each_in_tiles(n, k, [&](Index i, Index j) { factors[j][i] = flat[i * k + j]; });
      for (Index j = 0; j < k; ++j) {
        unit[j] = normalise(factors[j], n);
        source[j] = splat<V>(static_cast<double>(j));
      }
      const QrFactors<V> qr{factors, n, k, memory, pivoting ? unit : nullptr, source};
      factor_qr(qr, job);
      for_each_in_tiles(r_rows, k, [&](Index i, Index j) { flat[i * k + j] = i <= j ? factors[j][i] * unit[j] : V{}; });
      lanes.write(flat, r_rows * k, r);
      lanes.write(source, k, order);
      if (!q) return;
      set_identity<V>(basis, q_columns, n);
      apply_q(qr, basis, q_columns, true, job);
      write_transposed<V>(lanes, basis, n, q_columns, flat, q);
    };
  });
}

void batched_svd(const Matrices& a, double* u, double* s, double* vt, Job& job) {
  const Index n = a.rows, k = a.columns, m = std::min(n, k);
  for_each_matrix(a.count, n * k, m, job, [&]<class V>(V) {
    return [&, flat = Buffer<V>(n * k), svd = ThinSvd<V>(n, k, job)](MatrixLanes<V>& lanes) mutable {
      lanes.read(a.values, n * k, flat);
      svd.compute(flat, true);
      write_transposed<V>(lanes, svd.u(), n, m, flat, u);
      for (Index j = 0; j < m; ++j) {
        svd.s[j] *= svd.unit;
        std::copy_n(svd.v()[j], k, flat + j * k);
      }
      lanes.write(svd.s, m, s);
      lanes.write(flat, m * k, vt);
    };
  });
}

void batched_pinv(const Matrices& a, double cutoff, double* inverse, Job& job) {
  const Index n = a.rows, k = a.columns;
  for_each_matrix(a.count, n * k, std::min(n, k), job, [&]<class V>(V) {
    return [&, flat = Buffer<V>(n * k), svd = ThinSvd<V>(n, k, job)](MatrixLanes<V>& lanes) mutable {
      lanes.read(a.values, n * k, flat);
      svd.compute(flat, false);
      invert_singular_values(svd, a, cutoff);
      multiply(MatrixView<V>{flat, n}, svd.v(), true, svd.u(), k, svd.rank, n, job);
      lanes.write(flat, n * k, inverse);
    };
  });
}

void batched_lstsq(const Matrices& a, const Matrices& b, double cutoff, double* x, double* rss, std::int64_t* rank,
                   Job& job) {
  const Index n = a.rows, k = a.columns, m = b.columns, most = std::max(n, k) * std::max(m, std::min(n, k));
  for_each_matrix(a.count, most, std::min(n, k), job, [&]<class V>(V) {
    return [&, flat = Buffer<V>(most), targets = Buffer<V>(n * m), effects = Matrix<V>(std::min(n, k), m),
            sums = Buffer<V>(m), svd = ThinSvd<V>(n, k, job)](MatrixLanes<V>& lanes) mutable {
      lanes.read(a.values, n * k, flat);
      lanes.read(b.values, n * m, targets);
      svd.compute(flat, false);
      write_values(invert_singular_values(svd, a, cutoff), rank, lanes.at);
      const MatrixView<V> product{flat, m};
      multiply(effects, svd.u(), false, MatrixView<V>{targets, m}, svd.rank, n, m, job);
      multiply(product, svd.v(), true, effects, k, svd.rank, m, job);
      lanes.write(flat, k * m, x);
      multiply(product, svd.u(), true, effects, n, svd.rank, m, job);
      std::fill_n(sums.get(), m, V{});
      for (Index i = 0; i < n; ++i) {
        for (Index c = 0; c < m; ++c) {
          const V residual = targets[i * m + c] - product[i][c];
          sums[c] = mul_add(residual, residual, sums[c]);
        }
      }
      lanes.write(sums, m, rss);
    };
  });
}

void batched_sherman_morrison(const Matrices& inverse, const double* u, const double* v, double* updated, Job& job) {
  const Index k = inverse.rows;
  for_each_matrix(inverse.count, k * k, 1, job, [&]<class V>(V) {
    return [&, flat = Buffer<V>(k * k), memory = Buffer<V>(4 * k)](MatrixLanes<V>& lanes) {
      const MatrixView<V> matrix{flat, k};
      V *left = memory, *right = left + k, *column = right + k, *row = column + k;
      lanes.read(inverse.values, k * k, flat);
      lanes.read(u, k, left);
      lanes.read(v, k, right);
      std::fill_n(column, 2 * k, V{});
      V divisor = splat<V>(1), magnitude = divisor;
      for (Index i = 0; i < k; ++i) {
        V size{};
        for (Index j = 0; j < k; ++j) {
          column[i] = mul_add(matrix[i][j], left[j], column[i]);
          size += abs(matrix[i][j] * left[j]);
          row[j] = mul_add(right[i], matrix[i][j], row[j]);
        }
        divisor = mul_add(right[i], column[i], divisor);
        magnitude = mul_add(abs(right[i]), size, magnitude);
      }
      // The divisor, 1 + v' inv(A) u, is zero if the rounding of its terms could explain it.
      lanes.fail(invert(abs(divisor) > 4 * static_cast<double>(k) * kEpsilon * magnitude),
                 MatrixFault::kSingularUpdate);
      for (Index i = 0; i < k; ++i) {
        const V factor = -column[i] / divisor;
        for (Index j = 0; j < k; ++j) matrix[i][j] = mul_add(factor, row[j], matrix[i][j]);
      }
      lanes.write(flat, k * k, updated);
    };
  });
}

}  // namespace manyfit
