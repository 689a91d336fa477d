#include "layouts/accumulate.hpp"

#include "runtime/tuning.hpp"
#include "triangle/downdate.hpp"
#include "triangle/pack.hpp"
#include "triangle/update.hpp"

namespace manyfit {
namespace {

Index fits_per_task(Index size) { return round_up(1 + kMergeTaskCost / (size * size * (size + 16)), kLanes); }

}  // namespace

void merge_triangles(const TriangleStore& held, const std::int64_t* slots, const TriangleStore& chunk, Job& job) {
  using Packed = PackedTriangle<Index>;
  const Index size = chunk.size, length = Packed{nullptr, size}.length();
  job.for_ranges(chunk.fits, fits_per_task(size), [&](Index begin, Index end) {
    TrianglePacker<Vec> from_held(held), from_chunk(chunk);
    Triangle<Vec> triangle(size);
    const Buffer<Vec> memory(2 * length);
    const Packed sum{memory, size}, other{memory + length, size};
    for (Index first = begin; first < end; first += kLanes) {
      Index fits[kLanes], places[kLanes];
      for (int l = 0; l < kLanes; ++l) {
        fits[l] = std::min(first + l, end - 1);
        places[l] = slots[fits[l]];
      }
      from_held.read(triangle, places);
      sum.pack(triangle);
      from_chunk.read(triangle, fits);
      other.pack(triangle);
      merge_and_centre(sum, other);
      sum.unpack(triangle);
      from_chunk.write(triangle, fits);
    }
  });
}

void remove_triangles(const TriangleStore& held, const std::int64_t* slots, const TriangleStore& chunk, double* drift,
                      Job& job) {
  const Index size = chunk.size;
  job.for_ranges(chunk.fits, fits_per_task(size), [&](Index begin, Index end) {
    TrianglePacker<double> from_held(held), from_chunk(chunk);
    Triangle<double> triangle(size), leaving(size);
    Downdater downdate(size);
    for (Index fit = begin; fit < end; ++fit) {
      const Index place = slots[fit];
      from_held.read(triangle, &place);
      from_chunk.read(leaving, &fit);
      downdate(triangle, leaving, drift + fit * size);
      from_chunk.write(triangle, &fit);
    }
  });
}

}  // namespace manyfit
