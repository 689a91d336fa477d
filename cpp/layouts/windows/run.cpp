#include "layouts/windows/run.hpp"

namespace manyfit {
namespace {

template <class Size>
void store_run_of(Size size, WindowRun run, TriangleStore store, bool decayed, VecMask* sound) {
  const Index y = size - 1;
  for (Index t = 0; t < run.count; ++t) {
    const PackedTriangle<Size> from{run.triangles[t].data, size};
    Vec design[TriangleStore::design_width(kMostRootFreeSize)],
        response[TriangleStore::response_width(kMostRootFreeSize)];
    const Index first_shift = y * size / 2;
    const auto put_entry = [&](Index i, Index c, Vec value) {
      (c == y ? response[i] : design[i * y - i * (i + 1) / 2 + c]) = value;
    };
    const auto put_shift = [&](Index c, Vec value) {
      (c == y ? response[size + 1] : design[first_shift + c - 1]) = value;
    };
    sound[t] = take_roots(from, decayed, put_entry, put_shift);
    response[size] = from.log_weight();
    const LaneFits fits = run.fits[t];
    write_integers(to_integers(from.nobs()), store.nobs, fits);
    write_short_rows(design, TriangleStore::design_width(size), store.design, fits);
    write_short_rows(response, TriangleStore::response_width(size), store.response, fits);
  }
}

}  // namespace

void store_run(const WindowRun& run, const TriangleStore& store, bool decayed, VecMask* sound) {
  with_run_size(run.triangles.size, [&](auto size) { store_run_of(size, run, store, decayed, sound); });
}

RunLines::RunLines(std::vector<FitArray> arrays, Index longest_run)
    : arrays_(std::move(arrays)), ranges_(longest_run * kLanes) {
  Index lines = 0;
  for (const FitArray& array : arrays_) lines += array.row_bytes / kLineBytes + 2;
  const Index size = lines * longest_run * kLanes + Prefetch::kMostRows;
  lines_ = Buffer<std::intptr_t>(size);
  std::fill_n(lines_.get(), size, reinterpret_cast<std::intptr_t>(lines_.get()));
}

Prefetch RunLines::list(const LaneFits* fits, Index count) {
  // Consecutive fits lie along each lane where the rows are sorted, and across the lanes where they are interleaved.
  Range *const ranges = ranges_, *last = ranges;
  const VecIndex first = load_indices(fits[0].at), spread = load_indices(fits[count - 1].at) - first;
  if (!any((spread < 0) | (spread >= count))) {
    for (int l = 0; l < kLanes; ++l) *last++ = {first[l], first[l] + spread[l] + 1};
  } else {
    for (Index t = 0; t < count; ++t) {
      if (are_consecutive(fits[t].at)) {
        *last++ = {fits[t].at[0], fits[t].at[0] + kLanes};
      } else {
        for (const Index fit : fits[t].at) *last++ = {fit, fit + 1};
      }
    }
  }
  std::intptr_t* end = lines_;
  for (const FitArray array : arrays_) {
    const auto data = reinterpret_cast<std::intptr_t>(array.data);
    for (const Range* range = ranges; range != last; ++range) {
      // The line in which a range starts is left out, if the fits before it share that: they will have fetched it.
      std::intptr_t line = (data + range->first * array.row_bytes + kLineBytes - 1) & -kLineBytes;
      for (const std::intptr_t stop = data + range->end * array.row_bytes; line < stop; line += kLineBytes)
        *end++ = line;
    }
  }
  return {lines_, end};
}

}  // namespace manyfit
