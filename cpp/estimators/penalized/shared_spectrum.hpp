// Ridge and principal components for many responses on one design: one SVD, and then matrix products.
#pragma once

#include "estimators/penalized/penalized.hpp"

namespace manyfit {

// Returns the fits that it has left, since they lack a row that the design has.
std::vector<Index> shared_spectral_fits(const Rows& rows, const Tuning& tuning, const SpectralFilter& filter,
                                        const PathResults& out, Job& job);

}  // namespace manyfit
