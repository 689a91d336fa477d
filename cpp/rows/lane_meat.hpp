// The meats of fits that have one lane each.
#pragma once

#include "rows/strip_squares.hpp"

namespace manyfit {

class LaneMeat {
 public:
  LaneMeat(const Rows& rows, const FittedLine<Vec>& line, const Sandwich& wanted, Job& job);

  // For the fits that the line holds; `lags` are whole numbers.
  void find(FitRows<Vec>& rows, Vec inv_sigma, Vec lags);
  void find(StripRows& rows, Vec inv_sigma, Vec lags);

  void reset();
  void add(Block& block, const Span& span);

  ScoreSums<Vec> sums;

 private:
  // The rows of one group in each term's order.
  struct GroupOrders {
    Index group = -1;
    ClusterOrder terms[Sandwich::kMostTerms];
  };

  template <class Source>
  void find_from_blocks(Source& rows, Vec lags);
  template <class Scores>
  void sum_windows(Scores scores, Index count, Vec lags);
  FactoredScores<Vec> stored() const { return {scores_, scores_.corner(0, k_)}; }
  void close_gaps();
  void update(GroupOrders& orders, Index fit, const std::vector<std::int32_t>* chosen_rows);
  void sum_common_clusters(Index fit);
  void sum_own_clusters(const Index* fits);

  const Rows& rows_;
  const FittedLine<Vec>& line_;
  const Sandwich& wanted_;
  Job& job_;
  Index k_;
  Scorer<Vec> scorer_;
  SharedScores shared_;
  LaneSums lane_sums_;
  std::unique_ptr<StripSquares> squares_;
  bool by_squares_ = false;  // for the fits in hand

  // For clusters and lags, factored and of all the `count_` rows that the longest fit has. Otherwise of one block.
  Columns<Vec> scores_;
  std::vector<VecMask> used_;
  Index count_ = 0;

  ClusterNumbers numbering_;
  std::vector<std::int32_t> numbers_;
  GroupOrders all_rows_, rows_in_use_;
  Columns<Vec> cluster_sums_;
  std::vector<Vec> scratch_;
};

}  // namespace manyfit
