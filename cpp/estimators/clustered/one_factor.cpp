// With one factor, each level's rows reduce to q rows [Rz C] and some that no random effect touches. Those go into one
// triangle, and levels with the same Rz are pooled, so an evaluation costs less than a pass over the levels.
#include <cmath>
#include <cstring>
#include <numeric>

#include "estimators/clustered/elimination.hpp"

namespace manyfit {
namespace {

class OneFactor : public Elimination {
 public:
  OneFactor(const FixedPart& fixed, const FactorDesign& factor)
      : fixed_(fixed),
        factor_(factor),
        q_(factor.q()),
        k_(fixed.rank()),
        levels_(factor.index.count()),
        rz_(levels_ * q_ * q_),
        rz_lambda_(q_, q_),
        root_(q_, q_),
        spare_(q_) {
    factor_levels();
    sort_into_classes();
    between_.resize(k_ + 1, levels_ * q_);
    within_.resize(k_ + 1, fixed.rows());
    within_r_.clear(k_ + 1, k_ + 1);
    for (Index c = 0; c < k_; ++c) split_column(c);
  }

  void load_response() override {
    split_column(k_);
    const Index width = q_ * (k_ + 1);
    pooled_.resize(k_ + 1, classes_.back().row);
    stack_.resize(k_ + 1, pooled_.length + k_ + 1);
    for (auto group = classes_.begin(); group + 1 != classes_.end(); ++group) {
      const Index count = group[1].first - group->first;
      work_.resize(width, count);
      for (Index at = 0; at < count; ++at) {
        const Index level = by_class_[group->first + at];
        for (Index c = 0; c <= k_; ++c) {
          for (Index a = 0; a < q_; ++a) work_[c * q_ + a][at] = between_[c][level * q_ + a];
        }
      }
      // Only sums of products over a class matter, and its triangle has the same ones.
      if (count > width) {
        work_r_.clear(width, width);
        triangulate(work_, width, count, work_r_);
      }
      const Columns<double>& from = count > width ? work_r_ : work_;
      for (Index at = 0; at < from.length; ++at) {
        for (Index c = 0; c <= k_; ++c) {
          for (Index a = 0; a < q_; ++a) pooled_[c][group->row + at * q_ + a] = from[c * q_ + a][at];
        }
      }
    }
  }

  double factor(Columns<double>& r) override {
    double sum = 0, lost = 0;
    for (auto group = classes_.begin(); group + 1 != classes_.end(); ++group) {
      const double term =
          static_cast<double>(group[1].first - group->first) * factor_level(by_class_[group->first]) - lost;
      lost = (sum + term - sum) - term;  // Kahan's sum
      sum += term;
      for (Index c = 0; c <= k_; ++c) {
        for (Index row = group->row; row < group[1].row; row += q_) whiten(pooled_[c] + row, stack_[c] + row);
      }
    }
    for (Index c = 0; c <= k_; ++c) std::copy_n(within_r_[c], k_ + 1, stack_[c] + pooled_.length);
    triangulate(stack_, k_ + 1, stack_.length, r);
    return 2 * sum;
  }

  void modes(const double* beta, std::vector<double>& to) override {
    to.assign(between_[k_], between_[k_] + levels_ * q_);
    for (Index c = 0; c < k_; ++c) add_multiple(to.data(), -beta[c], between_[c], levels_ * q_);
    for (auto group = classes_.begin(); group + 1 != classes_.end(); ++group) {
      factor_level(by_class_[group->first]);
      for (Index b = 0; b < q_; ++b) whiten(rz_lambda_[b], rz_lambda_[b]);
      for (Index at = group->first; at < group[1].first; ++at) {
        double* effects = to.data() + by_class_[at] * q_;
        whiten(effects, spare_.data());
        for (Index b = 0; b < q_; ++b)
          effects[b] = std::inner_product(spare_.begin(), spare_.end(), rz_lambda_[b], 0.0);
      }
    }
  }

 private:
  struct Class {
    Index first, row;  // in by_class_, and in pooled_
  };

  double* rz(Index level) { return rz_.data() + level * q_ * q_; }

  // Makes a column orthonormal to those before it, or zeros if only rounding is left. Returns its norm.
  static double extend_basis(MatrixView<double> basis, Index count, Index rows, double size, double* coordinates) {
    constexpr double kRoundingShare = 1e-14;  // of its norm before, `size`: 45 eps
    double* column = basis[count];
    const double left = orthogonalise(column, basis, count, rows, coordinates),
                 norm = left > kRoundingShare * size ? left : 0;
    const double scale = norm > 0 ? 1 / norm : 0;
    for (Index i = 0; i < rows; ++i) column[i] *= scale;
    return norm;
  }

  void factor_levels() {
    basis_.assign(factor_.z);
    for (Index level = 0; level < levels_; ++level) {
      const MatrixView<double> own = basis_.corner(0, factor_.index.start[level]);
      const Index rows = factor_.index.size(level);
      for (Index a = 0; a < q_; ++a) {
        double* column = rz(level) + a * q_;
        column[a] = extend_basis(own, a, rows, std::sqrt(dot(own[a], own[a], rows)), column);
      }
    }
  }

  void sort_into_classes() {
    const auto compare = [&](Index a, Index b) { return std::memcmp(rz(a), rz(b), 8 * q_ * q_); };
    by_class_.resize(levels_);
    std::iota(by_class_.begin(), by_class_.end(), 0);
    const auto before = [&](Index a, Index b) { return compare(a, b) < 0; };
    if (!std::is_sorted(by_class_.begin(), by_class_.end(), before))
      std::stable_sort(by_class_.begin(), by_class_.end(), before);
    classes_ = {{0, 0}};
    for (Index at = 1; at <= levels_; ++at) {
      if (at < levels_ && compare(by_class_[at - 1], by_class_[at]) == 0) continue;
      classes_.push_back({at, classes_.back().row + q_ * std::min(at - classes_.back().first, q_ * (k_ + 1))});
    }
  }

  void split_column(Index c) {
    const Index n = fixed_.rows();
    std::copy_n(fixed_.columns[c], n, within_[c]);
    const double size = std::sqrt(dot(within_[c], within_[c], n));
    for (Index level = 0; level < levels_; ++level) {
      const Index first = factor_.index.start[level], end = factor_.index.start[level + 1];
      for (Index a = 0; a < q_; ++a) {
        const double* direction = basis_[a];
        const double part = between_[c][level * q_ + a] =
            std::inner_product(direction + first, direction + end, within_[c] + first, 0.0);
        for (Index i = first; i < end; ++i) within_[c][i] -= part * direction[i];
      }
    }
    within_r_[c][c] = extend_basis(within_, c, n, size, within_r_[c]);
  }

  // rz_lambda_ = Rz lambda, and root_ is the Cholesky factor of I + rz_lambda_ rz_lambda_', by rotations, which cannot
  // cancel. Returns the log of its determinant.
  double factor_level(Index level) {
    const double* r = rz(level);
    for (Index b = 0; b < q_; ++b) {
      for (Index a = 0; a < q_; ++a) {
        double sum = 0;
        for (Index e = std::max(a, b); e < q_; ++e) sum += r[e * q_ + a] * factor_.lambda[b][e];
        rz_lambda_[b][a] = sum;
        root_[b][a] = a == b;
      }
    }
    for (Index b = 0; b < q_; ++b) {
      for (Index a = 0; a < q_; ++a) spare_[a] = rz_lambda_[b][a];
      for (Index a = 0; a < q_; ++a) {
        double* column = root_[a];
        const double length = std::sqrt(column[a] * column[a] + spare_[a] * spare_[a]);
        for (Index e = a + 1; e < q_; ++e) {
          const double cosine = column[a] / length, sine = spare_[a] / length, entry = column[e];
          column[e] = cosine * entry + sine * spare_[e];
          spare_[e] = cosine * spare_[e] - sine * entry;
        }
        column[a] = length;
      }
    }
    double product = 1;
    for (Index a = 0; a < q_; ++a) {
      product *= root_[a][a];
      root_[a][a] = 1 / root_[a][a];
    }
    return std::log(product);
  }

  void whiten(const double* from, double* to) const {
    for (Index a = 0; a < q_; ++a) {
      double sum = from[a];
      for (Index e = 0; e < a; ++e) sum -= root_[e][a] * to[e];
      to[a] = sum * root_[a][a];
    }
  }

  const FixedPart& fixed_;
  const FactorDesign& factor_;
  Index q_, k_, levels_;
  Table<double> rz_;
  Columns<double> rz_lambda_, root_;  // the second has the reciprocals on its diagonal
  std::vector<double> spare_;
  Table<Index> by_class_;
  std::vector<Class> classes_;  // and one past the last
  Columns<double> basis_, between_, within_, within_r_, pooled_, stack_, work_, work_r_;
};

}  // namespace

std::unique_ptr<Elimination> one_factor(const FixedPart& fixed, const FactorDesign& factor) {
  return std::make_unique<OneFactor>(fixed, factor);
}

}  // namespace manyfit
