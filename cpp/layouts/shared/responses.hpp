// Many responses on one design.
#pragma once

#include "layouts/rows.hpp"
#include "triangle/model.hpp"

namespace manyfit {

// Whether the design, or each group's, is worth factoring and storing once. A TriangleStore must then have `design_of`.
bool shares_design(const Rows& rows, Method method);

}  // namespace manyfit
