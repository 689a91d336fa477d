// Least squares for the ordinary windows, straight from their root-free triangles.
#pragma once

#include <atomic>

#include "estimators/least_squares.hpp"
#include "layouts/triangles.hpp"

namespace manyfit {

// An estimator whose sinks solve the windows that have too few rows, or are so far from every threshold that they need
// neither a flag nor refinement. They add their statuses to `statuses`, and leave the other windows to `general`.
Estimator with_window_runs(Estimator general, const Model& model, const Estimates& out,
                           std::atomic<unsigned>& statuses);

}  // namespace manyfit
