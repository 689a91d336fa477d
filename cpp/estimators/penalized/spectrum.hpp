// One SVD of a design, from which ridge and principal components follow for any penalty and any response.
#pragma once

#include "estimators/penalized/penalized.hpp"
#include "estimators/penalized/regrading.hpp"
#include "estimators/penalized/source.hpp"

namespace manyfit {

// X times direction[j] is left[j], and those are orthonormal. A fit keeps the share filter_factor[a][j] of y along
// left[j]. The rest of it is penalty[a] * damping[a][j], in two factors so that ratios have a limit as the penalty
// vanishes. Directions that count as zero are zeros.
template <class V>
class Spectrum {
 public:
  Spectrum(const Tuning& tuning, const SpectralFilter& filter, Job& job)
      : tuning_(tuning), filter_(filter), job_(job), regrading_(job) {}

  void compute(const Centred<V>& fit) {
    const Index m = fit.rows(), p = fit.predictors(), free = filter_.free;
    size = std::min(m, free) + std::min(m, p - free);
    direction.clear(size, p);
    left.clear(size, m);
    inv_singular_square_.assign(size, V{});
    rank = V{};
    max_rank = fit.nobs - static_cast<double>(tuning_.preparation.intercept);
    scale_columns(fit);
    if (filter_.basis) load_basis(fit);
    if (free > 0 && m > 0) decompose(fit, 0, free, 0);
    free_rank_ = rank;
    if (p > free && m > 0) decompose(fit, free, p - free, std::min(m, free));
    fill_tables(p);
  }

  // For principal components: (components, p) and (components,).
  void describe(const Centred<V>& fit, std::vector<V>& loadings, std::vector<V>& ratios) const {
    const Index p = fit.predictors();
    loadings.assign(filter_.components * p, splat<V>(kNaN));
    ratios.assign(filter_.components, keep(fit.status != 0.0, splat<V>(kNaN)));
    const auto& svd = svd_[0];
    for (Index j = 0; j < std::min(size, filter_.components); ++j) {
      V peak{};
      for (Index c = 0; c < p; ++c)
        peak = select(abs(svd->u()[j][c]) > abs(peak) * (1 + kTieTolerance), svd->u()[j][c], peak);
      const V sign =
          select(inv_singular_square_[j] > 0.0, select(peak < 0.0, splat<V>(-1), splat<V>(1)), splat<V>(kNaN));
      for (Index c = 0; c < p; ++c) loadings[j * p + c] = sign * svd->u()[j][c];
      ratios[j] += keep(inv_singular_square_[j] > 0.0, svd->s[j] * svd->s[j] / dot(svd->s.get(), svd->s.get(), size));
    }
  }

  Index size = 0;
  Columns<V> direction, left, filter_factor, damping;
  std::vector<V> penalty, flags;
  V rank{}, max_rank{};  // the second is the number of rows, less 1 for an intercept

 private:
  // A component's largest loading is made positive. Among those that agree to this, the first counts, whatever the
  // rounding.
  static constexpr double kTieTolerance = 1e-9;
  // A larger one is capped, so that it and its reciprocal stay in range.
  static constexpr double kLargestPenalty = 1e250;
  // Of a column's norm before preparation. Exact dependencies leave a tenth of this at most.
  static constexpr double kRoundingShare = 1e-13;
  // A column this many times larger than the root of any penalty is not shrunk at all. One as much smaller leaves the
  // residuals as they are.
  static constexpr double kDecisiveRatio = 1e20;

  // The penalty is the identity on the coordinates of b[j] / scale_[j].
  void scale_columns(const Centred<V>& fit) {
    const Index m = fit.rows(), p = fit.predictors();
    scale_.resize(p);
    column_rounding_.resize(p);
    for (Index j = 0; j < p; ++j) {
      const V norm = sqrt(dot(fit.a[j], fit.a[j], m));
      scale_[j] = select(norm > 0.0, fit.factor[j], splat<V>(kInfinity));
      column_rounding_[j] =
          keep(norm > 0.0, kRoundingShare * (norm + abs(fit.mean[j] / fit.unit[j]) * sqrt(fit.weight)));
    }
    capped_share_.assign(p, splat<V>(1));
    if (!filter_.basis && !filter_.loadings) narrow_range(scale_, 0, p);
    least_ = splat<V>(kInfinity);
    for (const V factor : scale_) least_ = min(factor, least_);
    least_ = select(least_ < kInfinity, least_, splat<V>(1));
    // Through a penalty matrix, even a constant column has a coefficient.
    for (Index j = 0; j < p; ++j) scale_[j] = least_ / (filter_.basis ? fit.factor[j] : scale_[j]);
  }

  // Brings the penalty's factors, for some of the basis vectors, into a range that an SVD can hold. Past
  // kDecisiveRatio, a lighter penalty changes nothing, and a heavier one only divides its own coordinate. An infinite
  // factor is of zeros.
  void narrow_range(std::vector<V>& factors, Index first, Index end) {
    V least = splat<V>(kInfinity), most{};
    for (Index j = first; j < end; ++j) {
      least = min(factors[j], least);
      most = max(keep(factors[j] < kInfinity, factors[j]), most);
    }
    if (!any(most > kDecisiveRatio * least)) return;
    const bool is_free = first < filter_.free;
    const double heaviest = is_free ? 0 : tuning_.values.front(), lightest = is_free ? 0 : tuning_.values.back();
    const V floor = min(splat<V>(1 / (kDecisiveRatio * sqrt(heaviest))), most / kDecisiveRatio);
    const V top = max(splat<V>(kDecisiveRatio / sqrt(lightest)), kDecisiveRatio * max(least, floor));
    for (Index j = first; j < end; ++j) {
      const Mask<V> is_capped = (factors[j] > top) & (factors[j] < kInfinity);
      capped_share_[j] = select(is_capped, top / factors[j], splat<V>(1));
      factors[j] = select(is_capped, top, max(factors[j], floor));
    }
  }

  void load_basis(const Centred<V>& fit) {
    const Index p = fit.predictors();
    basis_.resize(p, p);
    std::vector<V> sizes(p), factors(p, splat<V>(kInfinity));
    for (Index j = 0; j < p; ++j) {
      for (Index c = 0; c < p; ++c) basis_[j][c] = splat<V>(filter_.basis[j * p + c]);
      sizes[j] = keep(column_rounding_[j] > 0.0, scale_[j]);
    }
    regrading_.grade(basis_, filter_.free, sizes);
    for (Index j = 0; j < p; ++j) {
      for (Index c = 0; c < p; ++c)
        factors[j] = select(sizes[c] > 0.0, min(fit.factor[c] / abs(basis_[j][c]), factors[j]), factors[j]);
    }
    std::vector<V> narrowed = factors;
    narrow_range(narrowed, 0, filter_.free);
    narrow_range(narrowed, filter_.free, p);
    for (Index j = 0; j < p; ++j) {
      const V multiple = select(factors[j] < kInfinity, factors[j] / narrowed[j], splat<V>(1));
      for (Index c = 0; c < p; ++c) basis_[j][c] *= multiple;
    }
  }

  // Basis vectors [first, first + count) give the directions from `at` on, less their parts along those before.
  void decompose(const Centred<V>& fit, Index first, Index count, Index at) {
    const Index m = fit.rows(), p = fit.predictors();
    auto& svd = svd_[at > 0];
    if (!svd || rows_[at > 0] != m) {
      rows_[at > 0] = m;
      svd.emplace(count, m, job_);
    }
    columns_.assign(count * m, V{});
    overlap_.clear(at, count);
    rounding_.resize(count);
    V before{};
    for (Index c = 0; c < count; ++c) {
      V* column = columns_.data() + c * m;
      if (!filter_.basis) add_multiple(column, scale_[c], fit.a[c], m);
      rounding_[c] = filter_.basis ? V{} : scale_[c] * column_rounding_[c];
      for (Index j = 0; filter_.basis && j < p; ++j) {
        const V multiple = scale_[j] * basis_[first + c][j];
        add_multiple(column, multiple, fit.a[j], m);
        rounding_[c] += abs(multiple) * column_rounding_[j];
      }
      if (at > 0) before = max(dot(column, column, m), before);
      for (Index i = 0; i < 2 * at; ++i) {
        const V part = dot(left[i % at], column, m);
        add_multiple(column, -part, left[i % at], m);
        overlap_[i % at][c] += part;
      }
    }
    svd->compute(columns_.data(), false);
    V cutoff = max(fit.nobs, splat<V>(static_cast<double>(p + tuning_.preparation.intercept))) * kEpsilon *
               max(svd->s[0], sqrt(before) / svd->unit);
    if (!filter_.loadings)
      cutoff = keep(invert(regrading_.mend(*svd, columns_.data(), m, rounding_, cutoff, max_rank - rank)), cutoff);
    for (Index j = 0; j < svd->rank; ++j) {
      const Mask<V> kept = (svd->s[j] > cutoff) & (rank < max_rank);
      const V inv_singular = keep(kept, 1.0 / svd->s[j]), inv_size = inv_singular / svd->unit;
      V* right = svd->u()[j];
      for (Index c = 0; c < count; ++c) right[c] *= capped_share_[first + c] * capped_share_[first + c];
      V* to = direction[at + j];
      rank += keep(kept, splat<V>(1));
      if (first == filter_.free) inv_singular_square_[at + j] = inv_singular * inv_singular;
      for (Index i = 0; i < m; ++i) left[at + j][i] = keep(kept, svd->v()[j][i]);
      for (Index i = 0; i < p; ++i) {
        V sum = filter_.basis ? V{} : right[i];
        for (Index c = 0; filter_.basis && c < count; ++c) sum += right[c] * basis_[first + c][i];
        to[i] = sum * inv_size * scale_[i];
      }
      for (Index i = 0; i < at; ++i) add_multiple(to, -dot(overlap_[i], right, count) * inv_size, direction[i], p);
    }
    penalty_unit_ = least_ / svd->unit;
  }

  void fill_tables(Index p) {
    const Index count = std::ssize(tuning_.values);
    filter_factor.resize(count, size);
    damping.resize(count, size);
    penalty.resize(count);
    flags.resize(count);
    for (Index a = 0; a < count; ++a) {
      const double value = tuning_.values[a];
      penalty[a] =
          filter_.loadings ? splat<V>(1) : min(value * penalty_unit_ * penalty_unit_, splat<V>(kLargestPenalty));
      for (Index j = 0; j < size; ++j) {
        if (filter_.loadings) {
          filter_factor[a][j] = splat<V>(static_cast<double>(j) < value);
          damping[a][j] = keep(inv_singular_square_[j] > 0.0, 1.0 - filter_factor[a][j]);
        } else {
          filter_factor[a][j] = 1.0 / mul_add(penalty[a], inv_singular_square_[j], splat<V>(1));
          damping[a][j] = inv_singular_square_[j] * filter_factor[a][j];
          if (any(filter_factor[a][j] == 0.0))
            damping[a][j] = select(filter_factor[a][j] == 0.0, 1.0 / penalty[a], damping[a][j]);
        }
      }
      const Mask<V> deficient = filter_.loadings ? rank < value
                                : value == 0     ? rank < static_cast<double>(p)
                                                 : free_rank_ < static_cast<double>(filter_.free);
      flags[a] = keep(deficient, splat<V>(kRankDeficient));
    }
  }

  const Tuning& tuning_;
  const SpectralFilter& filter_;
  Job& job_;
  Regrading<V> regrading_;
  std::optional<ThinSvd<V>> svd_[2];
  Index rows_[2] = {};
  std::vector<V> scale_, columns_;
  std::vector<V> inv_singular_square_;         // 1 / the squared singular value; 0 where free or zero
  std::vector<V> column_rounding_, rounding_;  // of the fit's columns, and of those in columns_
  std::vector<V> capped_share_;                // of its true factor that each basis vector has after narrow_range
  Columns<V> basis_, overlap_;
  V least_{}, penalty_unit_{}, free_rank_{};
};

}  // namespace manyfit
