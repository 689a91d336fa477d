#include "linalg/sparse_cholesky.hpp"

#include "linalg/eigen.hpp"

#include <Eigen/SparseCholesky>

namespace manyfit {

struct SparseCholesky::State {
  using Sparse = Eigen::SparseMatrix<double, Eigen::ColMajor, Index>;
  Sparse matrix;
  std::vector<Index> sources;  // of each stored entry among the values
  Eigen::SimplicialLDLT<Sparse> factors;
};

SparseCholesky::SparseCholesky(Index size, const std::vector<Index>& rows, const std::vector<Index>& columns)
    : state_(new State) {
  std::vector<Eigen::Triplet<double, Index>> entries;
  for (std::size_t at = 0; at < rows.size(); ++at) entries.emplace_back(rows[at], columns[at], static_cast<double>(at));
  State::Sparse& matrix = state_->matrix;
  matrix.resize(size, size);
  matrix.setFromTriplets(entries.begin(), entries.end());
  state_->sources.assign(matrix.valuePtr(), matrix.valuePtr() + matrix.nonZeros());
  state_->factors.analyzePattern(matrix);
}

SparseCholesky::~SparseCholesky() = default;

double SparseCholesky::factor(const std::vector<double>& values) {
  State::Sparse& matrix = state_->matrix;
  for (Index at = 0; at < matrix.nonZeros(); ++at) matrix.valuePtr()[at] = values[state_->sources[at]];
  state_->factors.factorize(matrix);
  if (state_->factors.info() != Eigen::Success) return kNaN;
  const Eigen::VectorXd pivots = state_->factors.vectorD();
  double sum = 0;
  rounding = 0;
  for (Index j = 0; j < matrix.cols(); ++j) {
    const double pivot = pivots[state_->factors.permutationP().indices()[j]];
    sum += std::log(pivot);  // NaN if it is negative, which LDLT accepts
    rounding += kEpsilon * matrix.valuePtr()[matrix.outerIndexPtr()[j]] / pivot;
  }
  return sum;
}

void SparseCholesky::solve(double* x) const {
  Eigen::Map<Eigen::VectorXd> given(x, state_->matrix.cols());
  const Eigen::VectorXd solved = state_->factors.solve(given);
  given = solved;
}

}  // namespace manyfit
