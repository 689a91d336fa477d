#include "layouts/passes.hpp"

namespace manyfit {

void arrange_for_lanes(const Rows& rows, std::vector<Index>& fits) {
  if (rows.groups.count && rows.batch_size < kLanes) {
    // A counting sort into classes of length, which keeps neighbours in memory together within a class.
    constexpr Index kClasses = 32;
    Index longest = 0, shift = 0, places[kClasses + 1] = {};
    for (const Index fit : fits) longest = std::max(longest, rows.count(fit));
    while (longest >> shift >= kClasses) ++shift;
    for (const Index fit : fits) ++places[1 + (rows.count(fit) >> shift)];
    for (Index c = 0; c < kClasses; ++c) places[c + 1] += places[c];
    for (const Index fit : std::vector(fits)) fits[places[rows.count(fit) >> shift]++] = fit;
  }
  fits.resize(round_up(std::ssize(fits), kLanes), Index{fits.back()});
}

}  // namespace manyfit
