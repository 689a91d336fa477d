// What each fit would be without each of its rows, by the Sherman-Morrison formula.
#pragma once

#include <array>
#include <optional>

#include "rows/fitted_model.hpp"
#include "runtime/job.hpp"

namespace manyfit {

struct Influence {
  // Those from kLooCoef on have a last axis of k. The last two are the factors of the hat matrix, x F and w x F.
  enum Measure {
    kLeverage,
    kLooResid,
    kLooSigma,
    kStandardized,
    kStudentized,
    kCooks,
    kDffits,
    kCovratio,
    kLooCoef,
    kDfbeta,
    kDfbetas,
    kWhitened,
    kWeightedWhitened,
    kMeasures
  };

  const double *rank, *df;                            // (fits,)
  const double *coef, *unit_se;                       // (fits, k), NaN where undefined; for kLooCoef to kDfbetas
  std::array<std::optional<Operand>, kMeasures> out;  // shaped like y; only those wanted
  double* press;                                      // (fits,)
};

void influence(const Rows& rows, const FittedModel& model, const Influence& wanted, Job& job);

}  // namespace manyfit
