#include "linalg/graded_svd.hpp"

#include <numeric>

#include "linalg/blocked.hpp"
#include "linalg/dense.hpp"
#include "linalg/square_svd.hpp"

namespace manyfit {
namespace {

std::vector<Index> descending_order(const std::vector<double>& sizes) {
  std::vector<Index> order(sizes.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater{}, [&](Index c) { return sizes[c]; });
  return order;
}

void divide(double* values, Index count, double divisor) {
  for (Index i = 0; i < count; ++i) values[i] /= divisor;
}

}  // namespace

void GradedSvd::reveal_rank(Columns<double>& columns, const std::vector<double>& rounding, Index most_rank, Job& job) {
  constexpr double kSmallestNorm = 1e-65;  // Jacobi's test has fourth powers, which must stay over kNegligibleSquare
  const Index m = columns.length, most = std::min({most_rank, m, columns.count});
  std::vector<double> norms(columns.count), coordinates(most), multiples, kept_rounding;
  for (Index c = 0; c < columns.count; ++c) norms[c] = sqrt(dot(columns[c], columns[c], m));
  Columns<double> triangle(most, most);
  basis_.resize(most, m);
  rows_.clear(most, columns.count);
  rank = 0;
  for (const Index c : descending_order(norms)) {
    job.periodic_checkpoint(c);
    const double remainder = orthogonalise(columns[c], basis_, rank, m, coordinates.data());
    for (Index j = 0; j < rank; ++j) rows_[j][c] = coordinates[j];
    if (rank == most) continue;
    multiples = coordinates;
    solve_upper(triangle, rank, multiples.data());
    double bound = rounding[c];
    for (Index j = 0; j < rank; ++j) bound += abs(multiples[j]) * kept_rounding[j];
    if (!(remainder > max(bound, kSmallestNorm))) continue;
    rows_[rank][c] = coordinates[rank] = remainder;
    std::copy_n(coordinates.data(), rank + 1, triangle[rank]);
    std::copy_n(columns[c], m, basis_[rank]);
    divide(basis_[rank++], m, remainder);
    kept_rounding.push_back(rounding[c]);
  }
}

void GradedSvd::compute(Columns<double>& columns, const std::vector<double>& rounding, Index most_rank, Job& job) {
  // Up to this ratio along the triangle's diagonal, the quicker SVD keeps enough digits.
  constexpr double kMildGrading = 1e6;
  reveal_rank(columns, rounding, most_rank, job);

  // The rows become orthonormal, times the lower triangle whose column j is lower[j].
  Columns<double> lower, rotation(rank, rank);
  lower.clear(rank, rank);
  std::vector<double> coordinates(rank);
  double least = kInfinity, most = 0;
  for (Index i = 0; i < rank; ++i) {
    job.periodic_checkpoint(i);
    coordinates[i] = orthogonalise(rows_[i], rows_, i, rows_.length, coordinates.data());
    divide(rows_[i], rows_.length, coordinates[i]);
    for (Index j = 0; j <= i; ++j) lower[j][i] = coordinates[j];
    least = min(coordinates[i], least);
    most = max(coordinates[i], most);
  }
  values.resize(rank);
  if (most < kMildGrading * least) {
    square_svd<double>(lower, rotation, values.data(), rank, job);
  } else {
    jacobi_svd<double>(lower, rotation, values.data(), rank, &job);
  }
  left.resize(rank, columns.length);
  right.resize(rank, columns.count);
  multiply(left, lower, false, basis_, rank, rank, left.length, job);
  multiply(right, rotation, false, rows_, rank, rank, right.length, job);
}

// Rotations gather a column's entries in one vector of each kind. A free one may then be subtracted from any other.
void grade_basis(Columns<double>& vectors, Index free, const std::vector<double>& column_sizes) {
  constexpr double kZeroShare = 1e-13;  // of a column's entries: what an eigenvector's zeros come out as
  const Index p = vectors.length;
  const auto gather = [&](Index c, Index first, Index end) {
    for (Index j = first + 1; j < end; ++j) {
      if (vectors[j][c] == 0) continue;
      const double length = std::hypot(vectors[first][c], vectors[j][c]);
      rotate_pair(vectors[first], vectors[j], p, vectors[first][c] / length, vectors[j][c] / length);
      vectors[j][c] = 0;
    }
  };
  Index next_free = 0, next_penalised = free;
  for (const Index c : descending_order(column_sizes)) {
    double size = 0;
    for (Index j = 0; j < p; ++j) size = max(abs(vectors[j][c]), size);
    gather(c, next_free, free);
    if (next_free < free && abs(vectors[next_free][c]) > kZeroShare * size) {
      for (Index j = free; j < p; ++j) {
        add_multiple(vectors[j], -vectors[j][c] / vectors[next_free][c], vectors[next_free], p);
        vectors[j][c] = 0;
      }
      ++next_free;
      continue;
    }
    if (next_free < free) vectors[next_free][c] = 0;
    gather(c, next_penalised++, p);
  }
}

}  // namespace manyfit
