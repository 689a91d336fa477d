// Finds the least of the criterion. There may be several minima at any number of rows, as when a predictor is a lag of
// the response, so a grid covers the whole range and Newton's method follows each dip in it.
#pragma once

#include "estimators/serial/criterion.hpp"

namespace manyfit {

struct RhoOptimum {
  Vec tau{}, deviance = splat(kInfinity);
  Vec curvature{};  // the criterion's second derivative
  Vec rss_rate{};   // the derivative of log(rss)
  VecMask converged{};
  VecMask at_bound{};   // where rho is as near to 1 or -1 as the search goes
  VecMask at_corner{};  // where it is 0 and no step is 1, so that the criterion need not be level there

  void take(const RhoOptimum& other, VecMask where);
};

class RhoSearch {
 public:
  // Improves on `best` in the lanes that are `wanted`. Returns those of them in which the criterion is not flat.
  VecMask find(RhoCriterion& criterion, VecMask wanted, RhoOptimum& best);

  // Searches near an optimum again, once the criterion has become more accurate there.
  void refine(RhoCriterion& criterion, VecMask wanted, RhoOptimum& best);

 private:
  // The minimum is between `low` and `high`, or at one of them if `start` is.
  struct Bracket {
    double low, start, high;
    double floor;  // under which the criterion is not expected to fall there
  };

  void use(RhoCriterion& criterion);
  void lay_grid();
  void list_brackets(int l);
  Vec interpolate(Index point) const;
  RhoOptimum polish(Vec low, Vec first, Vec high, VecMask active);

  RhoCriterion* criterion_ = nullptr;
  Steps laid_for_{};  // those of the grid in hand
  Vec bound_{};       // of |tau|
  VecIndex reach_{};  // each lane's points on either side of 0. Beyond them, the grid repeats its last.
  Index middle_ = 0;  // the point at 0
  std::vector<Vec> taus_, correlations_, deviances_;
  std::array<std::vector<Bracket>, kLanes> brackets_;
};

}  // namespace manyfit
