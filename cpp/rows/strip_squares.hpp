// HC0 to HC3 for a whole strip of responses on one design. Their meats are one matrix product: the squared residuals
// times a table of the products of each row's whitened columns.
#pragma once

#include "rows/shared_scores.hpp"

namespace manyfit {

// Whether fits of `count` rows are summed in that form. If so, all are, even those that cannot share the table, so that
// the bits do not depend on which do.
bool sums_by_squares(const Rows& rows, const Sandwich& wanted, Index k, Index count);

// The same sum with a design in each lane. `rows` are (count, k + 1), factored as Scorer writes them.
void add_by_squares(MatrixView<Vec> rows, Index count, Index k, Vec* meat);

class StripSquares {
 public:
  StripSquares(const Rows& rows, const FittedModel& model, const Sandwich& wanted, Job& job);

  // Writes the meat of the responses in hand, which have passed design.prepare(). The first such call in a strip does
  // the work for all of it.
  void find(StripRows& rows, const SharedScores& design, Vec* meat);

 private:
  static constexpr int kPacketsAtOnce = 4;
  using Packets = std::array<Vec, kStripPackets>;

  void tabulate(const SharedScores& design);
  void load_lines(const StripRows& rows);
  void sum_strip(StripRows& rows, const SharedScores& design);
  template <class T>
  void square_residuals(const StripRows::Chunk& chunk, const SharedScores& design, Index begin, Index end);
  template <int T>
  void multiply(Index begin, Index count, Index entry, Index packet, Prefetch& prefetch);

  const Sandwich& wanted_;
  Job& job_;
  FittedLine<Vec> line_;
  Index entries_;                        // in the upper half of a meat
  Index version_ = -1, first_fit_ = -1;  // of the design and the strip that the sums are for
  Columns<double> table_;                // (rows in use, entries)
  Packets origin_{}, inv_sigma_{};
  std::vector<Packets> coef_, squares_, sums_;  // by column, by row of a chunk, and by entry
};

}  // namespace manyfit
