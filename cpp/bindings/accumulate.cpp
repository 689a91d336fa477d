#include "layouts/accumulate.hpp"

#include "bindings/common.hpp"
#include "estimators/least_squares.hpp"

namespace manyfit::bindings {
namespace {

using Slots = Contiguous<std::int64_t>;

void require_slots(const Slots& slots, Index count, Index held) {
  const auto outside = [&](std::int64_t slot) { return slot < 0 || slot >= held; };
  require(slots.size() == count && std::none_of(slots.data(), slots.data() + count, outside),
          "the slots and the fits differ");
}

// Gives (design, response, nobs).
py::tuple triangles_of(const py::tuple& row_source, const Shape& shape, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  const py::tuple arrays = py::make_tuple(allocate<double>(shape, {TriangleStore::design_width(rows.size)}),
                                          allocate<double>(shape, {TriangleStore::response_width(rows.size)}),
                                          allocate<std::int64_t>(shape));
  const StoredTriangles stored(arrays);
  require(stored.store.fits == rows.fits(), "the shape and the rows differ");
  run_job(threads, progress, [&](Job& job) { only_triangles(rows, stored.store, job); });
  return arrays;
}

// Overwrites the chunk. With `drift`, which it updates, the chunk is removed rather than added.
void combine(const py::tuple& held_source, const Slots& slots, const py::tuple& chunk_source,
             std::optional<py::array> drift, int threads) {
  const StoredTriangles held(held_source), chunk(chunk_source);
  require_slots(slots, chunk.store.fits, held.store.fits);
  require(held.store.size == chunk.store.size && (!drift || drift->size() == chunk.store.fits * chunk.store.size),
          "the triangles differ");
  require(!drift || Contiguous<double>::check_(*drift), "the drift is not contiguous float64");
  double* errors = drift ? static_cast<double*>(drift->mutable_data()) : nullptr;
  run_job(threads, py::none(), [&](Job& job) {
    errors ? remove_triangles(held.store, slots.data(), chunk.store, errors, job)
           : merge_triangles(held.store, slots.data(), chunk.store, job);
  });
}

// tables[i][slots] = parts[i], and then owner._state = state. Ctrl-C cannot come between them.
void commit(const std::vector<py::array>& tables, const Slots& slots, const std::vector<py::array>& parts,
            py::handle owner, py::handle state) {
  const auto row_bytes = [](const py::array& array) { return array.nbytes() / std::max<Index>(array.shape(0), 1); };
  for (std::size_t i = 0; i < tables.size(); ++i) {
    require_slots(slots, parts.at(i).shape(0), tables[i].shape(0));
    require((tables[i].flags() & parts[i].flags() & py::array::c_style) && tables[i].writeable() &&
                (slots.size() == 0 || row_bytes(tables[i]) == row_bytes(parts[i])),
            "the tables differ");
  }
  for (std::size_t i = 0; i < tables.size(); ++i) {
    const Index bytes = row_bytes(parts[i]);
    char* to = static_cast<char*>(const_cast<void*>(tables[i].data()));
    const char* from = static_cast<const char*>(parts[i].data());
    const std::int64_t* places = slots.data();
    for (Index at = 0, count = slots.size(); at < count; ++at)
      std::memcpy(to + places[at] * bytes, from + at * bytes, bytes);
  }
  owner.attr("_state") = state;
}

}  // namespace

void bind_accumulate(py::module_& module) {
  module.def("triangles", &triangles_of);
  module.def("combine", &combine);
  module.def("commit", &commit);
}

}  // namespace manyfit::bindings
