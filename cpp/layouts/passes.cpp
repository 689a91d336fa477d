#include "layouts/passes.hpp"

namespace manyfit {

namespace {

// A counting sort into classes of length, over few enough fits that their rows and results stay close in
// memory.
constexpr Index kSortedTogether = 512, kClasses = 64;

void sort_by_length(Index* fits, const Index* counts, Index size) {
  Index shift = 0, places[kClasses + 1] = {}, unsorted[kSortedTogether];
  for (const Index longest = *std::max_element(counts, counts + size); longest >> shift >= kClasses;) ++shift;
  for (Index i = 0; i < size; ++i) ++places[1 + (counts[i] >> shift)];
  for (Index c = 0; c < kClasses; ++c) places[c + 1] += places[c];
  std::copy_n(fits, size, unsorted);
  for (Index i = 0; i < size; ++i) fits[places[counts[i] >> shift]++] = unsorted[i];
}

}  // namespace

Index sort_out(const Plan& plan, FitList list, Index begin, Index end, std::vector<Index>& shared,
               std::vector<Index>& solos) {
  const Rows& rows = plan.rows;
  shared.resize(end - begin);
  solos.clear();
  Index size = 0, total = 0;
  if (!rows.groups.count && !plan.is_solo(rows.rows)) {
    for (; size < end - begin; ++size) shared[size] = list[begin + size];
    total = size * rows.rows;
  } else {
    for (Index at = begin; at < end;) {
      Index counts[kSortedTogether], taken = 0;
      for (; at < end && taken < kSortedTogether; ++at) {
        const Index fit = list[at], count = rows.count(fit);
        if (plan.is_solo(count)) {
          solos.push_back(fit);
        } else {
          shared[size + taken] = fit;
          counts[taken++] = count;
          total += count;
        }
      }
      if (taken > 0) sort_by_length(&shared[size], counts, taken);
      size += taken;
    }
  }
  shared.resize(size);
  if (size > 0) shared.resize(round_up(size, kLanes), Index{shared.back()});
  return total;
}

}  // namespace manyfit
