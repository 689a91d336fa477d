#include "estimators/clustered/mixed/reduced_rows.hpp"

#include <numeric>

namespace manyfit {
namespace {

// Makes a column orthonormal to those before it, or zeros if only rounding is left. Returns its norm.
double extend_basis(MatrixView<double> basis, Index count, Index rows, double size, double* coordinates) {
  constexpr double kRoundingShare = 1e-14;  // of its norm before, `size`: 45 eps
  const double left = orthogonalise(basis[count], basis, count, rows, coordinates);
  const double norm = left > kRoundingShare * size ? left : 0;
  as_vector(basis[count], rows) *= norm > 0 ? 1 / norm : 0;
  return norm;
}

}  // namespace

ReducedRows::ReducedRows(const FixedPart& fixed, const RandomPart& random, Job& job)
    : fixed_(fixed), factor_(random.largest()), q_(factor_.q) {
  for (const FactorDesign& factor : random.factors) others += &factor == &factor_ ? 0 : factor.size();
  const Index n = fixed.rows(), columns = others + fixed.rank() + 1;
  between.resize(factor_.size(), columns);
  within_r_.setZero(columns, columns);
  within_.resize(columns, n);
  factor_levels();
  sort_into_classes();
  rows.resize(levels.levels() * q_ + columns, columns);

  as_matrix(within_).leftCols(others).setZero();
  Index first = 0;
  for (const FactorDesign& factor : random.factors) {
    for (Index a = 0; &factor != &factor_ && a < factor.q; ++a, first += factor.levels()) {
      for (Index i = 0; i < n; ++i) within_[first + factor.level[i]][i] = factor.z[a][i];
    }
  }
  for (Index c = 0; c + 1 < columns; ++c) {
    if (c >= others) std::copy_n(fixed.columns[c - others], n, within_[c]);
    split_column(c);
    job.periodic_checkpoint(c);
  }
}

void ReducedRows::load_response() {
  const Index y = between.cols() - 1;
  std::copy_n(fixed_.columns[fixed_.rank()], fixed_.rows(), within_[y]);
  split_column(y);
  rows.bottomRows(y + 1) = within_r_;
  for (Index group = 0, to = 0; group + 1 < std::ssize(class_starts_); ++group) {
    const Index first = class_starts_[group], count = class_starts_[group + 1] - first;
    pool(first, count, to);
    to += std::min(count, width());
  }
}

void ReducedRows::factor_levels() {
  basis_.assign(factor_.z);
  all_levels.resize(factor_.levels(), q_);
  VectorXd column(q_);
  for (Index level = 0; level < factor_.levels(); ++level) {
    const MatrixView<double> own = basis_.corner(0, factor_.index.start[level]);
    const Index count = factor_.index.size(level);
    for (Index b = 0; b < q_; ++b) {
      column[b] = extend_basis(own, b, count, std::sqrt(dot(own[b], own[b], count)), column.data());
      for (Index a = 0; a <= b; ++a) all_levels.rz(level, all_levels.at(a, b)) = column[a];
    }
  }
}

void ReducedRows::sort_into_classes() {
  const auto before = [&](Index a, Index b) {
    return std::ranges::lexicographical_compare(all_levels.rz.row(a), all_levels.rz.row(b));
  };
  by_class_.resize(factor_.levels());
  std::iota(by_class_.begin(), by_class_.end(), 0);
  if (!std::is_sorted(by_class_.begin(), by_class_.end(), before))
    std::stable_sort(by_class_.begin(), by_class_.end(), before);

  Table<Index> models;  // for each level after pooling, one that has its Rz
  class_starts_ = {0};
  for (Index end = 1; end <= factor_.levels(); ++end) {
    if (end < factor_.levels() && !before(by_class_[end - 1], by_class_[end])) continue;
    const Index count = end - class_starts_.back();
    if (count > width()) pools.push_back({std::ssize(models), count});
    models.insert(models.end(), std::min(count, width()), by_class_[end - 1]);
    class_starts_.push_back(end);
  }
  levels.resize(std::ssize(models), q_);
  for (Index level = 0; level < levels.levels(); ++level) levels.rz.row(level) = all_levels.rz.row(models[level]);
}

// Of the column in within_[c].
void ReducedRows::split_column(Index c) {
  const Index n = fixed_.rows();
  double* column = within_[c];
  const double size = std::sqrt(dot(column, column, n));
  for (Index level = 0; level < factor_.levels(); ++level) {
    const Index first = factor_.index.start[level], end = factor_.index.start[level + 1];
    for (Index a = 0; a < q_; ++a) {
      const double* direction = basis_[a];
      const double part = std::inner_product(direction + first, direction + end, column + first, 0.0);
      between(a * factor_.levels() + level, c) = part;
      for (Index i = first; i < end; ++i) column[i] -= part * direction[i];
    }
  }
  within_r_(c, c) = extend_basis(within_, c, n, size, &within_r_(0, c));
}

// Writes a class's levels, or those that stand in for them, from level `to` on. Seen as `width()` columns, both
// matrices have a row for each level.
void ReducedRows::pool(Index first, Index count, Index to) {
  const Eigen::Map<MatrixXd> by_level(between.data(), factor_.levels(), width());
  const auto write = [&](Index level, const auto& values) {
    for (Index c = 0; c < between.cols(); ++c) {
      for (Index a = 0; a < q_; ++a) rows(a * levels.levels() + level, c) = values[c * q_ + a];
    }
  };
  if (count <= width()) {
    for (Index at = 0; at < count; ++at) write(to + at, by_level.row(by_class_[first + at]));
    return;
  }
  class_rows_.resize(count, width());
  for (Index c = 0; c < width(); ++c) {
    for (Index at = 0; at < count; ++at) class_rows_(at, c) = by_level(by_class_[first + at], c);
  }
  class_r_.setZero(width(), width());
  triangulate(view(class_rows_), width(), count, view(class_r_));
  for (Index at = 0; at < width(); ++at) write(to + at, class_r_.row(at));
}

}  // namespace manyfit
