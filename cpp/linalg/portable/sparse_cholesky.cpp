#include "linalg/portable/sparse_cholesky.hpp"

#include "linalg/dense.hpp"
#include "linalg/portable/eigen.hpp"

#include <Eigen/SparseCholesky>

namespace manyfit {

// The permuted matrix is L D L', where L has a diagonal of ones that is not stored.
struct SparseCholesky::State {
  using Sparse = Eigen::SparseMatrix<double, Eigen::ColMajor, Index>;

  // A symmetric matrix on the pattern of L.
  struct OnPattern {
    VectorXd diagonal, below;
  };

  explicit State(Job& own_job) : job(own_job) {}

  const Sparse& lower() const { return factors.matrixL().nestedExpression(); }
  Index size() const { return matrix.cols(); }
  Index begin(Index column) const { return lower().outerIndexPtr()[column]; }
  Index row_at(Index place) const { return lower().innerIndexPtr()[place]; }

  void clear(OnPattern& values) const {
    values.diagonal.setZero(size());
    values.below.setZero(begin(size()));
  }

  double& find(OnPattern& values, Entry entry) const {
    const auto& permuted = factors.permutationP().indices();
    const auto [column, row] = std::minmax(permuted[entry.row], permuted[entry.column]);
    if (row == column) return values.diagonal[row];
    const Index* rows = lower().innerIndexPtr();
    return values.below[std::lower_bound(rows + begin(column), rows + begin(column + 1), row) - rows];
  }

  // A column of L has a row b at `place`, and ends at `end`. Its later rows are all in column b too: this calls
  // body(their place here, their place there, how many) for runs of them.
  template <class Body>
  void for_shared_rows(Index place, Index end, Body body) const {
    const Index* rows = lower().innerIndexPtr();
    const Index last = begin(rows[place] + 1);
    for (Index here = place + 1, there = begin(rows[place]); here < end; ++here, ++there) {
      if (last - there == end - here) return body(here, there, end - here);
      const Index if_dense = std::min(there + rows[here] - rows[there], last - 1);
      there =
          rows[if_dense] == rows[here] ? if_dense : std::lower_bound(rows + there, rows + if_dense, rows[here]) - rows;
      body(here, there, Index{1});
    }
  }

  // to -= symmetric * from, where both vectors are column j of an array on the pattern.
  void subtract_product(Index j, const OnPattern& symmetric, const double* from, double* to) const {
    const double* below = symmetric.below.data();
    for (Index place = begin(j), end = begin(j + 1); place < end; ++place) {
      double sum = symmetric.diagonal[row_at(place)] * from[place];
      for_shared_rows(place, end, [&](Index here, Index there, Index count) {
        sum += run_dot(below + there, from + here, count);
        add_run(to + here, -from[place], below + there, count);
      });
      to[place] -= sum;
    }
  }

  double column_dot(Index j, const double* a, const double* b) const {
    return run_dot(a + begin(j), b + begin(j), begin(j + 1) - begin(j));
  }

  // Turns a change in the matrix into the changes in D and L, to first order.
  void factor_change(OnPattern& change) const {
    const double* l = lower().valuePtr();
    double* below = change.below.data();
    for (Index j = 0; j < size(); ++j) {
      job.periodic_checkpoint(j);
      const Index end = begin(j + 1);
      for (Index place = begin(j); place < end; ++place) {
        const double scaled_change = below[place] - l[place] * change.diagonal[j];  // D times that of L
        change.diagonal[row_at(place)] -= l[place] * (below[place] + scaled_change);
        for_shared_rows(place, end, [&](Index here, Index there, Index count) {
          add_run(below + there, -l[place], below + here, count);
          add_run(below + there, -scaled_change, l + here, count);
        });
        below[place] = scaled_change / pivots[j];
      }
    }
  }

  // Most runs are of one value, which would not repay a call.
  static double run_dot(const double* a, const double* b, Index count) {
    return count == 1 ? *a * *b : dot(a, b, count);
  }
  static void add_run(double* to, double multiple, const double* from, Index count) {
    if (count > 1) return add_multiple(to, multiple, from, count);
    *to += multiple * *from;
  }

  Job& job;
  Sparse matrix;
  std::vector<Index> sources;  // of each stored entry among the values
  Eigen::SimplicialLDLT<Sparse> factors;
  VectorXd pivots;
  OnPattern inverse, factor_changes, sandwich;
};

SparseCholesky::SparseCholesky(Index size, const std::vector<Entry>& entries, Job& job) : state_(new State(job)) {
  std::vector<Eigen::Triplet<double, Index>> numbered;
  for (const auto [row, column] : entries)
    numbered.emplace_back(std::max(row, column), std::min(row, column), static_cast<double>(numbered.size()));
  State::Sparse& matrix = state_->matrix;
  matrix.resize(size, size);
  matrix.setFromTriplets(numbered.begin(), numbered.end());
  state_->sources.assign(matrix.valuePtr(), matrix.valuePtr() + matrix.nonZeros());
  state_->factors.analyzePattern(matrix);
}

SparseCholesky::~SparseCholesky() = default;

double SparseCholesky::factor(const std::vector<double>& values) {
  State::Sparse& matrix = state_->matrix;
  for (Index at = 0; at < matrix.nonZeros(); ++at) matrix.valuePtr()[at] = values[state_->sources[at]];
  state_->factors.factorize(matrix);
  if (state_->factors.info() != Eigen::Success) return kNaN;
  state_->pivots = state_->factors.vectorD();
  double sum = 0;
  rounding = 0;
  for (Index j = 0; j < matrix.cols(); ++j) {
    const double pivot = state_->pivots[state_->factors.permutationP().indices()[j]];
    sum += std::log(pivot);  // NaN if it is negative, which LDLT accepts
    rounding += kEpsilon * matrix.valuePtr()[matrix.outerIndexPtr()[j]] / pivot;
  }
  return sum;
}

void SparseCholesky::solve(double* x) const {
  auto given = as_vector(x, state_->size());
  const VectorXd solved = state_->factors.solve(given);
  given = solved;
}

// From the last column back: under the diagonal, the inverse's column is minus its trailing block times L's.
void SparseCholesky::invert() {
  State& state = *state_;
  const double* l = state.lower().valuePtr();
  state.clear(state.inverse);
  double* below = state.inverse.below.data();
  for (Index j = state.size() - 1; j >= 0; --j) {
    state.job.periodic_checkpoint(j);
    state.subtract_product(j, state.inverse, l, below);
    state.inverse.diagonal[j] = 1 / state.pivots[j] - state.column_dot(j, below, l);
  }
}

// It is the derivative of the inverse as the matrix moves along -E, so these are the steps of invert() differentiated.
void SparseCholesky::invert_around(const std::vector<Entry>& entries, double value) {
  State& state = *state_;
  state.clear(state.factor_changes);
  for (const Entry entry : entries) state.find(state.factor_changes, entry) = -value;
  state.factor_change(state.factor_changes);
  const double *l = state.lower().valuePtr(), *l_change = state.factor_changes.below.data();
  state.clear(state.sandwich);
  double* below = state.sandwich.below.data();
  for (Index j = state.size() - 1; j >= 0; --j) {
    state.job.periodic_checkpoint(j);
    state.subtract_product(j, state.sandwich, l, below);
    state.subtract_product(j, state.inverse, l_change, below);
    state.sandwich.diagonal[j] = -state.factor_changes.diagonal[j] / (state.pivots[j] * state.pivots[j]) -
                                 state.column_dot(j, below, l) -
                                 state.column_dot(j, state.inverse.below.data(), l_change);
  }
}

double SparseCholesky::inverse(Entry entry) const { return state_->find(state_->inverse, entry); }
double SparseCholesky::sandwich(Entry entry) const { return state_->find(state_->sandwich, entry); }

}  // namespace manyfit
