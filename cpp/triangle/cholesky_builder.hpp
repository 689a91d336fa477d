// The pass that builds triangles from the normal equations.
#pragma once

#include "linalg/blocked.hpp"
#include "linalg/householder.hpp"
#include "linalg/triangular.hpp"
#include "runtime/tuning.hpp"
#include "triangle/centre.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

// Until factor(), the triangle holds the upper half of the Gram matrix.
template <class V>
class CholeskyBuilder {
 public:
  CholeskyBuilder(Index columns, Job& job)
      : gram_(columns), centring_(columns), scratch_(2 * columns + kLanes), job_(job) {}

  CholeskyBuilder fork() const { return {gram_.size, job_}; }
  Triangle<V>& triangle() { return gram_; }

  void reset() {
    if (is_blocked()) std::fill_n(gram_.r.data, gram_.size * gram_.r.stride, V{});
    gram_.clear();
    centring_.reset();
    extreme_ = Mask<V>{};
  }

  void add(Block& block) {
    centring_.place_shift(block, *this);
    std::fill_n(scratch_.get(), gram_.size, V{});
    extreme_ |= centring_.shift_rows(block, shift(), scratch_, scratch_ + gram_.size);
    extreme_ |= Centring<V>::out_of_range(pool_max<V>(block.heaviest));
    gram_.count_rows(pool<V>(block.used), pool<V>(block.log_weight));
    const Index size = gram_.size;
    if constexpr (kWidth<V> == 1) {
      if (is_blocked()) return add_gram_blocked(gram_.r, block.values, block.rows, size, job_);
    }
    for (Index j = 0; j < size; ++j) {
      column_products<V>(block.values, block.rows, j, size, scratch_, block.prefetch);
      for (Index c = j; c < size; ++c) gram_.r[j][c] += scratch_[c];
    }
  }

  void merge(CholeskyBuilder& other)
    requires(kWidth<V> == 1)
  {
    if (other.gram_.r[0][0] > gram_.r[0][0]) std::swap(gram_, other.gram_);
    Centring<V>::move_shift(other, shift(), scratch_, gram_.size);
    for (Index j = 0; j < gram_.size; ++j) {
      for (Index c = j; c < gram_.size; ++c) gram_.r[j][c] += other.gram_.r[j][c];
    }
    gram_.count_rows(other.gram_.nobs, other.gram_.log_weight);
    extreme_ |= other.extreme_;
  }

  // Turns the Gram matrix into the triangle, and returns where the result cannot be trusted.
  // `inverse` is (size, size) scratch.
  Mask<V> factor(MatrixView<V> inverse) {
    const Index size = gram_.size;
    const MatrixView<V> r = gram_.r;
    V* squares = scratch_;
    for (Index c = 0; c < size; ++c) squares[c] = r[c][c];
    Mask<V> failed = extreme_;
    if constexpr (kWidth<V> == 1) {
      if (failed || cholesky_upper_blocked(r, size, job_)) return true;
    } else {
      failed |= cholesky_upper(r, size);
    }
    // The errors are about eps times the summed variance inflation of [1 X y]. Counting y catches a residual
    // sum of squares that has cancelled.
    V inflation{};
    for (Index j = 0; j < size; ++j) {
      job_.periodic_checkpoint(j);
      invert_column(r, inverse, j);
      const V* column = inverse[j];
      for (Index i = 0; i <= j; ++i) inflation = mul_add(column[i] * squares[i], column[i], inflation);
    }
    return failed | invert(inflation < kMostInflation);
  }

  // What Centring asks for.
  V* shift() { return gram_.shift; }
  V mean(Index c) const { return gram_.r[0][c] / gram_.r[0][0]; }
  void follow(const V* steps) {
    V* sums = gram_.r[0];
    for (Index c = gram_.size - 1; c > 0; --c) {
      const V before = sums[c];
      sums[c] = mul_add(-sums[0], steps[c], before);
      for (Index d = c; d < gram_.size; ++d) gram_.r[c][d] -= mul_add(steps[c], sums[d], before * steps[d]);
    }
  }

 private:
  static constexpr double kMostInflation = 1e5;  // leaves about 11 digits

  bool is_blocked() const { return kWidth<V> == 1 && gram_.size >= kBlockedColumns; }

  Triangle<V> gram_;
  Centring<V> centring_;
  Buffer<V> scratch_;
  Mask<V> extreme_{};
  Job& job_;
};

}  // namespace manyfit
