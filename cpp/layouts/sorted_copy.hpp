// A copy of shuffled rows in the order of their groups, with each row as one record.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// A record is [X y], and then the weight if there is one.
inline Index record_values(const Rows& rows) { return rows.size - 1 + std::ssize(rows.weights); }

// Copies the first `places` rows of the row order to `records`, as floats or doubles. `given` has no batch axes.
// Returns a view with the same groups at the same places, and no row order. A row that was masked has NaN for its y.
Rows copy_in_order(const Rows& given, Index places, Element element, char* records, Job& job);

}  // namespace manyfit
