// Finds the least of the criterion. There may be several minima at any number of rows, as when a predictor is a lag of
// the response, so a grid covers the whole range and Newton's method follows each dip in it.
#pragma once

#include <deque>

#include "estimators/serial/criterion.hpp"

namespace manyfit {

struct RhoOptimum {
  Vec tau{}, deviance = splat(kInfinity);
  Vec curvature{};  // the criterion's second derivative
  Vec rss_rate{};   // the derivative of log(rss)
  VecMask converged{};

  void take(const RhoOptimum& other, VecMask where);
};

class RhoSearch {
 public:
  RhoSearch(const Criterion& criterion, Index size) : scratch(size), criterion_(criterion), size_(size) {}

  // With `shares_design`, the design's factors on the grid are kept, and serve until forget_design().
  // Returns the lanes of `wanted` in which the criterion is not flat.
  VecMask find(VecMask wanted, bool shares_design, RhoOptimum& best);
  void forget_design() { shared_points_ = 0; }

  // Searches near an optimum again, once the criterion has become more accurate there.
  void refine(VecMask wanted, RhoOptimum& best);

  // Where rho is as near to 1 or -1 as the search goes.
  VecMask is_at_bound(Vec tau) const;
  // Where it is 0 and no step is 1, so that the criterion need not be level there.
  VecMask is_at_corner(Vec tau) const;

  GramFactor<Jet> scratch;

 private:
  // The minimum is between `low` and `high`, or at one of them if `start` is.
  struct Bracket {
    double low, start, high;
    double floor;  // under which the criterion is not expected to fall there
  };

  void lay_grid(VecMask wanted);
  void evaluate_grid(bool shares_design);
  void list_brackets(int l);
  Vec interpolate(Index point) const;
  RhoOptimum polish(Vec low, Vec start, Vec high, VecMask active);

  const Criterion& criterion_;
  const Index size_;
  Vec bound_{};       // of |tau|
  VecIndex reach_{};  // each lane's points on either side of 0. Beyond them, the grid repeats its last.
  Index middle_ = 0;  // the point at 0
  std::vector<Vec> taus_, correlations_, deviances_;
  std::deque<GramFactor<Vec>> factors_;  // one to work in, and then one for each point of a shared design
  Index shared_points_ = 0;
  std::array<std::vector<Bracket>, kLanes> brackets_;
};

}  // namespace manyfit
