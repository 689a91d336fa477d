#include "solvers/active_set.hpp"

#include <cmath>

namespace manyfit {

void ActiveSet::reset(Index rows, Index capacity, bool ridged) {
  rows_ = rows;
  const Index own = ridged ? capacity + 1 : 0;
  q_.resize(capacity + 1, rows + own);
  r_.resize(capacity + 1, capacity + 1);
  members.clear();
  norms_.clear();
  own_rows_.clear();
  free_rows_.clear();
  for (Index row = rows + own - 1; row >= rows; --row) free_rows_.push_back(row);
}

bool ActiveSet::add(Index name, const double* column, double own_entry) {
  // A column is dependent if what is left of it is within some 500 eps of the terms that cancelled.
  constexpr double kDependentShare = 1e-13;
  const Index at = size();
  double* direction = q_[at];
  std::copy_n(column, rows_, direction);
  std::fill(direction + rows_, direction + q_.length, 0.0);
  if (!free_rows_.empty()) direction[free_rows_.back()] = own_entry;
  const double norm = std::sqrt(dot(direction, direction, q_.length));
  const double left = orthogonalise(direction, q_, at, q_.length, r_[at]);

  dependence.assign(r_[at], r_[at] + at);
  solve(dependence.data());
  double magnitude = norm;
  for (Index i = 0; i < at; ++i) magnitude += std::abs(dependence[i]) * norms_[i];
  if (!(left > kDependentShare * magnitude) || at + 1 == q_.count) return false;

  for (Index i = 0; i < q_.length; ++i) direction[i] *= 1 / left;
  r_[at][at] = left;
  members.push_back(name);
  norms_.push_back(norm);
  if (!free_rows_.empty()) {
    own_rows_.push_back(free_rows_.back());
    free_rows_.pop_back();
  }
  return true;
}

// The later columns move left, and Givens rotations clear the entries that this leaves under the diagonal.
void ActiveSet::remove(Index place) {
  rotations_.resize(2 * size());
  for (Index j = place; j + 1 < size(); ++j) {
    double* column = r_[j];
    std::copy_n(r_[j + 1], j + 2, column);
    for (Index i = place; i <= j; ++i) {
      double &cosine = rotations_[2 * i], &sine = rotations_[2 * i + 1];
      const double a = column[i], b = column[i + 1];
      if (i == j) {
        const double length = std::hypot(a, b);
        cosine = a / length;
        sine = b / length;
        rotate_pair(q_[j], q_[j + 1], q_.length, cosine, sine);
      }
      column[i] = cosine * a + sine * b;
      column[i + 1] = cosine * b - sine * a;
    }
  }
  members.erase(members.begin() + place);
  norms_.erase(norms_.begin() + place);
  if (own_rows_.empty()) return;
  for (Index j = 0; j < size(); ++j) q_[j][own_rows_[place]] = 0;
  free_rows_.push_back(own_rows_[place]);
  own_rows_.erase(own_rows_.begin() + place);
}

void ActiveSet::project(const double* column, double* coordinates) const {
  for (Index i = 0; i < size(); ++i) coordinates[i] = dot(q_[i], column, rows_);
}

void ActiveSet::subtract(const double* coordinates, double* column) const {
  for (Index i = 0; i < size(); ++i) add_multiple(column, -coordinates[i], q_[i], rows_);
}

}  // namespace manyfit
