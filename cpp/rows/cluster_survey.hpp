// How the clusters of one tall fit lie among its rows, which decides how their scores are summed.
#pragma once

#include "rows/cluster_numbers.hpp"

namespace manyfit {

struct ClusterLayout {
  enum Kind {
    kAlone,      // every row is a cluster
    kRuns,       // the keys never fall, so each cluster can be closed as the next begins
    kScattered,  // `codes.first` is a row's place in a table of `clusters`, or negative if it is alone in its cluster
  };

  Kind kind;
  ClusterCodes codes;  // by the row's place within the fit
  Index clusters;
};

class ClusterSurvey {
 public:
  // Does nothing if the fit has the same rows as the last.
  void update(const Rows& rows, Index fit, const std::vector<ClusterCodes>& terms, Job& job);

  std::vector<ClusterLayout> layouts;  // one for each term

 private:
  ClusterLayout survey_cells(Index count, Job& job);
  Index number_shared_cells(Index count, Job& job);

  Index group_ = -1;
  Buffer<std::int32_t> numbers_[2], cells_;
};

}  // namespace manyfit
