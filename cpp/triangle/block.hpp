// A few rows in cache, one value per lane: what a layout hands to a pass.
#pragma once

#include "linalg/matrix.hpp"
#include "runtime/prefetch.hpp"

namespace manyfit {

struct Block {
  // (rows, columns) of [sqrt(w), X, y]; the first is 0 on a row that is not used. A pass may overwrite it.
  MatrixView<Vec> values;
  Vec* weight;  // (rows,): NaN on a missing row and on padding
  Index rows;
  Vec used, total_weight, log_weight;  // sums over the rows in use
  Vec heaviest;                        // the largest sqrt(w)
  bool finite;                         // whether all of `values` is known to be
  Prefetch prefetch;
};

}  // namespace manyfit
