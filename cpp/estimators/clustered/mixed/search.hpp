// The search for the least deviance. Levels of very unequal size, or few levels, can give it several minima.
#pragma once

#include "estimators/clustered/mixed/deviance.hpp"

namespace manyfit {

class VarianceSearch {
 public:
  VarianceSearch(Deviance& deviance, const RandomPart& random, Job& job)
      : deviance_(deviance), random_(random), newton_(deviance, job) {}

  // Leaves the best point in `to`, and returns whether that is a minimum. A variance that does not lower the deviance
  // comes out as exactly 0.
  bool run(bool is_identified, PrincipalAxes& to);

 private:
  // The deviations `fixed + t * direction` on the axes in `axes_`, for t from `first` on.
  struct Ray {
    VectorXd fixed, direction;
    double first = 0;
    double ratio = 0;  // of one t to the one before
  };

  struct Dip {
    double value, t;
  };

  double at(double t);
  void find_dips();
  void descend();
  void search_common_scale();
  void search_axis(Index effect);
  bool has_few_levels() const;
  void search_scattered();
  void search_without(Index effect);
  void round_to_zero(bool is_identified, PrincipalAxes& to);

  Deviance& deviance_;
  const RandomPart& random_;
  Newton newton_;
  Minimum best_, trial_;
  PrincipalAxes axes_;
  Ray ray_;
  std::vector<Dip> dips_;
};

}  // namespace manyfit
