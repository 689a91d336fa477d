// Responses that use every row of one design share its root, and so its whitened rows and their leverages. Each then
// needs only its residuals. The arithmetic is that of Scorer to the bit, so the other lanes may decide which is used.
#pragma once

#include "rows/lane_sums.hpp"
#include "rows/scorer.hpp"
#include "rows/strips.hpp"

namespace manyfit {

class SharedScores {
 public:
  // Returns whether all the responses in hand are of that kind, and if so, makes the tables below theirs.
  bool prepare(StripRows& rows, Scorer<Vec>& scorer);

  // The scores of the rows in use, until the next call.
  FactoredScores<double> score(StripRows& rows, const Scorer<Vec>& scorer);

  Index version = 0;  // of the tables
  std::vector<std::int32_t> rows_in_use;
  Columns<double> centred;   // by row in use: X less the origin, from column 1
  Columns<double> whitened;  // by row in use, times its Scorer::row_factor
  bool unit_leverage = false;

 private:
  bool holds_design(const StripRows& rows, const FittedLine<Vec>& line) const;
  void whiten_design(StripRows& rows, Scorer<Vec>& scorer);
  template <int R, class Size>
  void score_rows(const Vec* y, const Scorer<Vec>& scorer, Size columns, Index begin, Index end, StripCopy& ahead);

  Index group_ = -1;
  std::vector<double> origin_, root_;  // that the tables were made with
  std::vector<Vec> residuals_;         // by row in use, in units of sigma
};

}  // namespace manyfit
