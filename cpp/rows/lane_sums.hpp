// Meats with one fit in each lane. Each is a sum of outer products: of the scores, of their sums in each cluster, or of
// their moving sums. Scores come factored, so that responses on one design can share the larger factor.
#pragma once

#include "rows/cluster_numbers.hpp"
#include "rows/outer_products.hpp"
#include "runtime/job.hpp"
#include "runtime/pool.hpp"

namespace manyfit {

// The score of row i is residual(i) times columns[i], which are vectors, or doubles on a shared design.
template <class V>
struct FactoredScores {
  MatrixView<V> columns;
  MatrixView<Vec> residuals;

  Vec residual(Index i) const { return residuals[i][0]; }

  // Adds `factor` times T columns of row i, from column j.
  template <int T>
  MANYFIT_INLINE void add(Index i, Index j, Vec factor, Vec (&sums)[T]) const {
    const V* row = columns[i] + j;
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) sums[t] = mul_add(spread(row[t]), factor, sums[t]);
  }
};

class LaneSums {
  template <int T>
  using Tile = std::integral_constant<int, T>;

 public:
  LaneSums(Index k, Job& job) : k_(k), height_(outer_product_rows(k)), block_(height_, k), window_(k), job_(job) {}

  template <class Scores>
  void add_rows(Scores scores, Index count, Vec* meat) {
    add_blocks(count, meat, [&]<int T>(Tile<T>, Index j, Index begin, Index end, MatrixView<Vec> to) {
      for (Index i = begin; i < end; ++i) {
        const Vec residual = scores.residual(i);
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) to[i - begin][t] = scores.columns[i][j + t] * residual;
      }
    });
  }

  template <class Scores>
  void add_clusters(Scores scores, const ClusterOrder& order, Vec* meat) {
    const std::int32_t *rows = order.rows.data(), *ends = order.ends.data();
    add_blocks(std::ssize(order.ends), meat, [&]<int T>(Tile<T>, Index j, Index begin, Index end, auto to) {
      for (Index cluster = begin, at = begin > 0 ? ends[begin - 1] : 0; cluster < end; ++cluster) {
        Vec sums[T] = {};
        for (const Index last = ends[cluster]; at < last; ++at) {
          scores.add(rows[at], j, scores.residual(rows[at]), sums);
        }
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) to[cluster - begin][t] = sums[t];
      }
    });
  }

  // Two rows at lag l share `width` - l windows of `width` rows, which is Bartlett's weight. So this adds the outer
  // products of the sums in all windows that hold any row, at a cost that does not grow with the lags. A running sum
  // keeps the rounding of a large score that has left it, but so does the meat, which holds that score's square.
  //
  // Each lane's `nobs` rows come first, and zeros follow up to `count`.
  template <class Scores>
  void add_windows(Scores scores, Index count, Vec nobs, Index width, Vec* meat) {
    const Vec windows = nobs + static_cast<double>(width - 1);
    std::ranges::fill(window_, Vec{});
    add_blocks(count + width - 1, meat, [&]<int T>(Tile<T>, Index j, Index begin, Index end, auto to) {
      slide<T>(scores, count, width, j, begin, end, to);
      // Past a lane's last window its sum is rounding, which must not depend on the other lanes' lengths.
      for (Index i = end - 1; i >= begin && any(windows <= static_cast<double>(i)); --i) {
        for (int t = 0; t < T; ++t) to[i - begin][t] = keep(windows > static_cast<double>(i), to[i - begin][t]);
      }
    });
  }

  // Adds the outer product of the sum of all the scores, so many times.
  template <class Scores>
  void add_total(Scores scores, Index count, Vec times, Vec* meat) {
    for (Index j = 0; j < k_; ++j) {
      Vec sum[1] = {};
      for (Index i = 0; i < count; ++i) scores.add(i, j, scores.residual(i), sum);
      block_[0][j] = sum[0] * sqrt(times);
    }
    add_outer_products(block_, 1, k_, meat, idle_);
  }

  // For vectors that are stored already.
  void add_stored(MatrixView<Vec> vectors, Index count, Vec* meat) {
    for (Index begin = 0; begin < count; begin += height_) {
      add_outer_products(vectors.corner(begin, 0), std::min(height_, count - begin), k_, meat, idle_);
    }
  }

 private:
  static constexpr int kTile = 5;  // columns whose sums stay in registers
  static constexpr Index kBlocksPerCheckpoint = 64;

  // fill(Tile<T>, j, begin, end, to) writes columns [j, j + T) of the vectors in [begin, end).
  template <class Fill>
  void add_blocks(Index count, Vec* meat, Fill fill) {
    for (Index begin = 0, blocks = 1; begin < count; begin += height_, ++blocks) {
      const Index end = std::min(count, begin + height_);
      for_tiles<kTile>(0, k_, [&](auto width, Index j) { fill(width, j, begin, end, block_.corner(0, j)); });
      add_outer_products(block_, end - begin, k_, meat, idle_);
      if (blocks % kBlocksPerCheckpoint == 0) job_.checkpoint();
    }
  }

  // Window i ends at row i.
  template <int T, class Scores>
  void slide(Scores scores, Index count, Index width, Index j, Index begin, Index end, MatrixView<Vec> to) {
    Vec sums[T];
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) sums[t] = window_[j + t];
    for (Index i = begin; i < end; ++i) {
      if (i >= width) scores.add(i - width, j, -scores.residual(i - width), sums);
      if (i < count) scores.add(i, j, scores.residual(i), sums);
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) to[i - begin][t] = sums[t];
    }
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) window_[j + t] = sums[t];
  }

  Index k_, height_;
  Columns<Vec> block_;
  std::vector<Vec> window_;
  Job& job_;
  Prefetch idle_;
};

}  // namespace manyfit
