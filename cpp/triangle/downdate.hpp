// Takes the rows of one triangle out of another.
//
// The difference of the two Gram matrices is formed and factored in double-double, so the only error is what the
// triangles already held: about eps * |column| * |diagonal entry| in each squared diagonal entry. That error stays
// while the entries shrink, so it is recorded.
#pragma once

#include <vector>

#include "runtime/double_double.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

class Downdater {
 public:
  explicit Downdater(Index size) : size_(size), gram_(size * size), unit_(size), length_(size) {}

  // `leaving` is overwritten; `drift` is (size,).
  void operator()(Triangle<double>& held, Triangle<double>& leaving, double* drift) {
    held.count_rows(-leaving.nobs, -leaving.log_weight);
    if (leaving.nobs == 0) return;
    if (held.nobs == 0) {
      held.clear();
      std::fill_n(drift, size_, 0);
      return;
    }
    subtract(held, leaving);
    double rank = 0;
    for (Index j = 0; j < size_; ++j) {
      const double before = held.r[j][j] / unit_[j], pivot = at(j, j).rounded();
      // A column that was already aliased has nothing to lose.
      const double error = before > kAliasedShare * length_[j] ? 4 * kEpsilon * length_[j] * before : 0;
      const double noise = kErrorMargin * error + kAliasedSquareShare * length_[j] * length_[j];
      const bool has_rows = rank < held.nobs;
      drift[j] = has_rows ? std::hypot(drift[j], sqrt(error + (pivot < -noise ? -pivot : 0)) * unit_[j]) : 0;
      if (pivot <= noise || (!has_rows && pivot == pivot)) {
        std::fill(held.r[j] + j, held.r[j] + size_, 0);
        continue;
      }
      ++rank;
      eliminate(j);
      for (Index c = j; c < size_; ++c) held.r[j][c] = at(j, c).rounded() / sqrt(pivot) * unit_[c];
    }
  }

 private:
  // A diagonal entry under this share of its column's norm, some 500 eps, is only rounding. The second is its square.
  static constexpr double kAliasedShare = 1e-13, kAliasedSquareShare = 1e-26;
  // A pivot within this many times its estimated error counts as 0.
  static constexpr double kErrorMargin = 16;

  using Number = DoubleDouble<double>;

  Number& at(Index i, Index c) { return gram_[i * size_ + c]; }

  void subtract(const Triangle<double>& held, Triangle<double>& leaving) {
    for (Index c = 0; c < size_; ++c) {
      leaving.r[0][c] += leaving.r[0][0] * (leaving.shift[c] - held.shift[c]);
      double length = 0;
      for (Index i = 0; i <= c; ++i) length = std::hypot(length, held.r[i][c]);
      unit_[c] = length == 0 ? 1 : binary_unit(length);
      length_[c] = length / unit_[c];
      for (Index j = 0; j <= c; ++j) {
        Number sum;
        for (Index i = 0; i <= j; ++i) {
          add(sum, exact_product(held.r[i][j] / unit_[j], held.r[i][c] / unit_[c]));
          add(sum, exact_product(-leaving.r[i][j] / unit_[j], leaving.r[i][c] / unit_[c]));
        }
        at(j, c) = normalized(sum);
      }
    }
  }

  void eliminate(Index j) {
    for (Index i = j + 1; i < size_; ++i) {
      // -at(j, i) / at(j, j), by one step of long division.
      const double first = -at(j, i).high / at(j, j).high;
      Number rest = at(j, i);
      add(rest, times(at(j, j), first));
      const double second = -rest.rounded() / at(j, j).high;
      for (Index c = i; c < size_; ++c) {
        add(at(i, c), times(at(j, c), first));
        add(at(i, c), times(at(j, c), second));
        at(i, c) = normalized(at(i, c));
      }
    }
  }

  Index size_;
  std::vector<Number> gram_;
  std::vector<double> unit_, length_;
};

}  // namespace manyfit
