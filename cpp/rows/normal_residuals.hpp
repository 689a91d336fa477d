// The pass of iterative refinement: residuals e = y - X b, and X'W e, in double-double.
#pragma once

#include <vector>

#include "runtime/double_double.hpp"
#include "runtime/pool.hpp"
#include "triangle/block.hpp"

namespace manyfit {

// Works on the values as the caller stored them, with no shift, each column times a power of two.
template <class V>
class NormalResiduals {
 public:
  // scale: (size,) for the columns of [1 X y]; coef: (size - 1,) in those units. Both are read at each pass.
  NormalResiduals(Index size, const V* scale, const DoubleDouble<V>* coef)
      : size_(size), scale_(scale), coef_(coef), sums_(size) {}

  NormalResiduals fork() const { return {size_, scale_, coef_}; }

  void reset() { std::fill(sums_.begin(), sums_.end(), DoubleDouble<Vec>{}); }

  void add(Block& block) {
    // The rounding of each sum is a chain, so several rows go at once.
    Index i = 0;
    for (; i + kRowsAtOnce <= block.rows; i += kRowsAtOnce) add_rows<kRowsAtOnce>(block, i);
    for (; i < block.rows; ++i) add_rows<1>(block, i);
    for (auto& sum : sums_) sum = normalized(sum);
  }

  void merge(const NormalResiduals& other) {
    for (Index c = 0; c < size_; ++c) manyfit::add(sums_[c], other.sums_[c]);
  }

  // Column c of [1 X] times W e; for the last column, e'W e.
  DoubleDouble<V> sum(Index c) const {
    if constexpr (kWidth<V> > 1) {
      return sums_[c];
    } else {
      DoubleDouble<double> total;
      for (int l = 0; l < kLanes; ++l) manyfit::add(total, {sums_[c].high[l], sums_[c].low[l]});
      return normalized(total);
    }
  }

 private:
  static constexpr int kRowsAtOnce = kRegisters == 32 ? 4 : 2;

  template <int N>
  MANYFIT_INLINE void add_rows(Block& block, Index first) {
    const Index y = size_ - 1;
    const MatrixView<Vec> a = block.values.corner(first, 0);
    DoubleDouble<Vec> residual[N];
    Vec weight[N];
    MANYFIT_UNROLL
    for (int n = 0; n < N; ++n) {
      weight[n] = max(block.weight[first + n], Vec{});
      a[n][0] = splat(1);
      residual[n].high = keep(weight[n] > 0.0, a[n][y] * spread(scale_[y]));
    }
    for (Index c = 0; c < y; ++c) {
      block.prefetch.fetch((N + 1) / 2);
      const DoubleDouble<Vec> minus_coef{-spread(coef_[c].high), -spread(coef_[c].low)};
      MANYFIT_UNROLL
      for (int n = 0; n < N; ++n) {
        a[n][c] = keep(weight[n] > 0.0, a[n][c] * spread(scale_[c]));
        manyfit::add(residual[n], times(minus_coef, a[n][c]));
      }
    }
    MANYFIT_UNROLL
    for (int n = 0; n < N; ++n) {
      residual[n] = normalized(residual[n]);
      a[n][y] = residual[n].high;
      residual[n] = times(residual[n], weight[n]);
    }
    for (Index c = 0; c <= y; ++c) {
      block.prefetch.fetch((N + 1) / 2);
      DoubleDouble<Vec> sum = sums_[c];
      MANYFIT_UNROLL
      for (int n = 0; n < N; ++n) manyfit::add(sum, times(residual[n], a[n][c]));
      sums_[c] = sum;
    }
  }

  Index size_;
  const V* scale_;
  const DoubleDouble<V>* coef_;
  std::vector<DoubleDouble<Vec>> sums_;
};

}  // namespace manyfit
