// Keeps ridge from losing a column for its units: finds the lanes in which an ordinary SVD may, and does those again.
#pragma once

#include "linalg/dense_lanes.hpp"
#include "linalg/graded_svd.hpp"
#include "linalg/thin_svd.hpp"

namespace manyfit {

// Columns whose sizes lie within this ratio lose no more than it to their units.
inline constexpr double kLikeSizes = 100;

// The ratio of the largest of some sizes to the least that is not zero.
template <class V>
V spread_of(const std::vector<V>& sizes) {
  V most{}, least = splat<V>(kInfinity);
  for (const V size : sizes) {
    most = max(size, most);
    least = select(size > 0.0, min(size, least), least);
  }
  return most / least;
}

template <class V>
class Regrading {
 public:
  explicit Regrading(Job& job) : job_(job) {}

  // After svd.compute() of `columns`, each of m values. `rounding` is as for GradedSvd, before the SVD's unit, and
  // values up to `cutoff` would count as zero. Returns the lanes that it has done again, whose values are 0 past their
  // rank.
  Mask<V> mend(ThinSvd<V>& svd, const V* columns, Index m, const std::vector<V>& rounding, V cutoff, V most_rank) {
    constexpr double kAccurateShare = 1e-7;  // of the largest singular value: a smaller one has under 9 digits
    const Index count = std::ssize(rounding);
    V all_rounding{}, nonzero{};
    norms_.resize(count);
    for (Index c = 0; c < count; ++c) {
      norms_[c] = keep(rounding[c] > 0.0, sqrt(dot(columns + c * m, columns + c * m, m)));
      nonzero += keep(rounding[c] > 0.0, splat<V>(1));
      all_rounding += rounding[c] / svd.unit;
    }
    const Mask<V> is_graded = spread_of(norms_) > kLikeSizes;
    Mask<V> doubtful{};
    for (Index j = 0; j < svd.rank; ++j) {
      const Mask<V> may_be_rounding = (svd.s[j] > cutoff) & (svd.s[j] <= all_rounding);
      const Mask<V> may_be_lost = is_graded & (svd.s[j] < max(cutoff, kAccurateShare * svd.s[0]));
      doubtful |= (min(nonzero, most_rank) > static_cast<double>(j)) & (may_be_rounding | may_be_lost);
    }
    const V flags = keep(doubtful, splat<V>(1));
    for (int l = 0; l < kWidth<V>; ++l) {
      if (lane(flags, l) > 0) redo(svd, columns, m, rounding, static_cast<Index>(lane(most_rank, l)), l);
    }
    return doubtful;
  }

  // grade_basis() in the lanes whose columns differ in size.
  void grade(Columns<V>& basis, Index free, const std::vector<V>& column_sizes) {
    const V spread = spread_of(column_sizes);
    for (int l = 0; l < kWidth<V>; ++l) {
      if (!(lane(spread, l) > kLikeSizes)) continue;
      take_lane(basis, basis.count, basis.length, column_sizes, l);
      grade_basis(columns_, free, by_column_);
      for (Index j = 0; j < basis.count; ++j) {
        for (Index i = 0; i < basis.length; ++i) set_lane(basis[j][i], l, columns_[j][i]);
      }
    }
  }

 private:
  template <class View>
  void take_lane(const View& columns, Index count, Index length, const std::vector<V>& by_column, int l) {
    columns_.resize(count, length);
    by_column_.resize(count);
    for (Index c = 0; c < count; ++c) {
      by_column_[c] = lane(by_column[c], l);
      for (Index i = 0; i < length; ++i) columns_[c][i] = lane(columns[c][i], l);
    }
  }

  // The SVD is of the transpose, so its u() are the right vectors.
  void redo(ThinSvd<V>& svd, const V* columns, Index m, const std::vector<V>& rounding, Index most_rank, int l) {
    take_lane(MatrixView<const V>{columns, m}, std::ssize(rounding), m, rounding, l);
    for (double& own : by_column_) own /= lane(svd.unit, l);
    graded_.compute(columns_, by_column_, most_rank, job_);
    for (Index j = 0; j < svd.rank; ++j) {
      const bool kept = j < graded_.rank;
      set_lane(svd.s[j], l, kept ? graded_.values[j] : 0);
      for (Index c = 0; c < columns_.count; ++c) set_lane(svd.u()[j][c], l, kept ? graded_.right[j][c] : 0);
      for (Index i = 0; i < m; ++i) set_lane(svd.v()[j][i], l, kept ? graded_.left[j][i] : 0);
    }
  }

  Job& job_;
  GradedSvd graded_;
  Columns<double> columns_;
  std::vector<double> by_column_;
  std::vector<V> norms_;
};

}  // namespace manyfit
