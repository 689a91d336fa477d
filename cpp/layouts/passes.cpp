#include "layouts/passes.hpp"

namespace manyfit {

namespace {

// A counting sort into classes of length, over few enough fits that their rows and results stay close in
// memory.
constexpr Index kSortedTogether = 512, kClasses = 64;

// Reordered groups that are neighbours may share cache lines, so they stay side by side if the longest exceeds the
// shortest by at most one part in this many.
constexpr Index kLikeLengthParts = 6;

bool have_like_lengths(const Index* counts, Index size) {
  const auto [shortest, longest] = std::minmax_element(counts, counts + size);
  return (*longest - *shortest) * kLikeLengthParts <= *shortest;
}

void sort_by_length(Index* fits, const Index* counts, Index size) {
  Index shift = 0, places[kClasses + 1] = {}, unsorted[kSortedTogether];
  for (const Index longest = *std::max_element(counts, counts + size); longest >> shift >= kClasses;) ++shift;
  for (Index i = 0; i < size; ++i) ++places[1 + (counts[i] >> shift)];
  for (Index c = 0; c < kClasses; ++c) places[c + 1] += places[c];
  std::copy_n(fits, size, unsorted);
  for (Index i = 0; i < size; ++i) fits[places[counts[i] >> shift]++] = unsorted[i];
}

}  // namespace

Index partition_fits(const Plan& plan, FitList list, Index begin, Index end, std::vector<Index>& lane_fits,
                     std::vector<Index>& single_fits) {
  const Rows& rows = plan.rows;
  lane_fits.resize(end - begin);
  single_fits.clear();
  Index size = 0, total = 0;
  if (!rows.groups.count && !plan.takes_all_lanes(rows.rows)) {
    for (; size < end - begin; ++size) lane_fits[size] = list[begin + size];
    total = size * rows.rows;
  } else {
    for (Index at = begin; at < end;) {
      Index counts[kSortedTogether], taken = 0;
      for (; at < end && taken < kSortedTogether; ++at) {
        const Index fit = list[at], count = rows.count(fit);
        if (plan.takes_all_lanes(count)) {
          single_fits.push_back(fit);
        } else {
          lane_fits[size + taken] = fit;
          counts[taken++] = count;
          total += count;
        }
      }
      if (taken > 0 && !(rows.groups.order && have_like_lengths(counts, taken))) {
        sort_by_length(&lane_fits[size], counts, taken);
      }
      size += taken;
    }
  }
  lane_fits.resize(size);
  if (size > 0) lane_fits.resize(round_up(size, kLanes), Index{lane_fits.back()});
  return total;
}

}  // namespace manyfit
