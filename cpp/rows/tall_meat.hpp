// The meat of a fit that takes all the lanes, and is cut into pieces for the threads.
#pragma once

#include "layouts/passes.hpp"
#include "rows/scorer.hpp"
#include "rows/tall_sums.hpp"

namespace manyfit {

class TallMeat {
 public:
  TallMeat(const Rows& rows, const FittedLine<double>& line, const Sandwich& wanted, Job& job);

  // For the fit that the line holds; `lags` is a whole number.
  void find(FitRows<double>& rows, double inv_sigma, double lags);

  ScoreSums<double> sums;

 private:
  struct Piece;

  Index count_pieces(Index count, Index window) const;
  void scan(FitRows<double>& rows, std::vector<Piece>& pieces);
  void join(std::vector<Piece>& pieces, double lags);

  const Rows& rows_;
  const FittedLine<double>& line_;
  const Sandwich& wanted_;
  Job& job_;
  ClusterSurvey survey_;
  ScoreBlock block_;
};

}  // namespace manyfit
