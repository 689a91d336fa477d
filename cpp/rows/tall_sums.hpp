// Sums of the scores in one piece of a tall fit. Pieces are summed on any thread, and then joined in order.
#pragma once

#include "rows/cluster_survey.hpp"
#include "rows/outer_products.hpp"
#include "runtime/table.hpp"
#include "triangle/block.hpp"

namespace manyfit {

// One block's scores, and scratch for summing them. Each thread has one.
class ScoreBlock {
 public:
  ScoreBlock(Index columns, Index height);

  // Fills `by_row`, `places` and `count` from `by_lane`. The block starts at that place within the fit, and its rows
  // run down the first lane, then down the second.
  void list_rows(const Block& block, Index first_place, Index rows);

  // Adds the outer products of some vectors, each laid out as a row of `by_row`.
  void add_outer_rows(const Vec* vectors, Index size, double* meat);

  const Index k, width;  // `width` vectors hold one row's k values, and then zeros
  const Index capacity;  // in rows
  Matrix<Vec> by_lane;   // (height, k), as Scorer writes them
  Buffer<Vec> by_row;    // (count, width): the rows in use
  Buffer<Index> places;  // (count,): where each is within the fit
  Index count = 0;
  Buffer<Vec> sums;     // (capacity + 1, width) of scratch
  Buffer<Index> slots;  // (capacity,) of scratch
  Prefetch prefetch;

 private:
  Matrix<Vec> dealt_;
};

// One term of a clustered meat.
class ClusterSums {
 public:
  ClusterSums(const ClusterLayout& layout, const ScoreBlock& block);

  // For a layout of runs, or a scattered one.
  void add(ScoreBlock& block);
  void join(const ClusterSums& next);
  void finish(ScoreBlock& block, Job& job);

  // Whole only after finish().
  std::vector<double> meat;
  Index clusters = 0;

 private:
  void add_runs(ScoreBlock& block);
  void add_scattered(ScoreBlock& block);

  ClusterLayout layout_;
  Index width_;
  // Scattered clusters each have a row here. Of runs, only those at the ends of a piece do, since they may go on in the
  // next; the last is the one that is open.
  Table<Vec> sums_;
  std::vector<std::uint8_t> seen_;  // if scattered
  std::vector<std::int64_t> keys_;  // of runs
};

// The outer products of the sums in all windows of `length` rows; see LaneSums::add_windows.
class WindowSums {
 public:
  // A piece other than the first leaves to join() the windows that reach back before it.
  WindowSums(Index length, bool is_first, const ScoreBlock& block);

  void add(ScoreBlock& block);
  void join(WindowSums&& next, ScoreBlock& block);
  // Also adds the outer product of the sum of all the scores so many times, for windows longer than the fit.
  void finish(double whole_windows, ScoreBlock& block, Job& job);

  std::vector<double> meat;

 private:
  // Leaves the sums of the windows that end at those rows in block.sums.
  void slide(const Vec* scores, Index count, ScoreBlock& block);

  Index length_, width_;
  Index head_rows_;        // that are still to be kept
  std::vector<Vec> head_;  // the scores at which those windows end
  Table<Vec> recent_;      // (length, width): a ring, whose oldest row is `oldest_`
  Index oldest_ = 0;
  std::vector<Vec> sum_;
};

}  // namespace manyfit
