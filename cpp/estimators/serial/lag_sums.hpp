// All that AR(1) errors need of the rows. With phi the correlation of two neighbours, the whitened rows have the Gram
// matrix
//
//   ends / 2 + the sum over neighbours of ((1 + phi) / (1 - phi) d d' + (1 - phi) / (1 + phi) s s') / 4,
//
// where d and s are their difference and their sum, and `ends` has the outer products of the first and the last row.
// No term is negative, so nothing cancels however near to 1 phi is. Neighbours equally far apart are summed together.
#pragma once

#include <array>
#include <unordered_map>

#include "estimators/serial/basis.hpp"
#include "rows/previous_rows.hpp"

namespace manyfit {

// Symmetric matrices are packed: entry (j, c), for j <= c, is at packed_size(c) + j.
constexpr Index packed_size(Index size) { return size * (size + 1) / 2; }

// In each lane, the neighbours at one step.
struct StepProducts {
  Vec step, count;
  std::vector<Vec> differences, sums;  // packed: their outer products
};

class LagSums {
 public:
  // If `is_pooled`, the lanes hold parts of one fit, and each total is the sum over them.
  LagSums(Index columns, bool is_pooled)
      : size(columns), pooled(is_pooled), first(size), last(size), ends(packed_size(size)) {}

  Vec total(Vec part) const { return pooled ? splat(pool<double>(part)) : part; }

  // Sums of zeros, at the end.
  StepProducts& add_step();
  void find_ends(Index from_column);

  // Becomes one lane of another, in every lane.
  void spread_lane(const LagSums& other, int l);

  const Index size;
  const bool pooled;
  Index count = 0;  // of `steps`, beyond which they are kept for their memory
  std::vector<StepProducts> steps;
  std::vector<Vec> first, last, ends;
};

// The pass that sums them. It leaves the rows of Z in each block.
class LagPass {
 public:
  LagPass(const Rows& rows, const Operand* times, const Basis& basis, bool pooled);

  void reset();
  void add(Block& block, const Span& span);
  void finish();

  Vec time(Index row) const { return times_[row]; }  // in the last block

  LagSums sums;

 private:
  // Each lane's place in `sums.steps` for each of its steps, which depends on no other lane.
  class StepPlaces {
   public:
    void clear();
    Index place_of(double step);

   private:
    std::array<std::int32_t, 32> short_{};  // 0 for none yet
    std::unordered_map<double, std::int32_t> long_;
    std::int32_t count_ = 1;  // the first is for the usual step
  };

  void choose_usual_step(Index rows);
  void add_other_steps(const Vec* row, const Vec* previous, Vec step, VecMask lanes);
  void add_usual_steps(Index rows);

  const Rows& rows_;
  const Operand* given_times_;
  const Basis& basis_;
  const Index size_, height_;
  PreviousRows previous_, previous_time_;
  Buffer<Vec> times_, times_before_;
  Matrix<Vec> differences_, sums_, other_;
  std::array<StepPlaces, kLanes> places_;
  bool has_usual_step_ = false;
};

}  // namespace manyfit
