// Fits whose rows are copied out, for estimators that cannot work from a triangle.
#pragma once

#include "layouts/rows.hpp"
#include "linalg/columns.hpp"
#include "runtime/job.hpp"

namespace manyfit {

template <class V>
struct FitRows;

// columns = [sqrt(w), X, y] of the rows that a fit uses, in order and not yet weighted. Returns the sum of log(w).
// `places`, unless null, gets where each is in the row order.
double copy_rows(FitRows<double>& rows, Columns<double>& columns, std::vector<Index>* places = nullptr);

// Calls work(rows) for one fit at a time, where each thread has its own work = make_work().
using SingleFitWork = std::function<void(FitRows<double>&)>;
void for_each_single_fit(const Rows& rows, Job& job, const std::function<SingleFitWork()>& make_work);

// The same, with work(fit, columns) on a copy.
using CopyWork = std::function<void(Index, Columns<double>&)>;
void for_each_copy(const Rows& rows, Job& job, const std::function<CopyWork()>& make_work);

}  // namespace manyfit
