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

// Gives the fields of the triangles.
py::dict triangles_of(py::handle row_source, int threads) {
  const Rows rows = to_rows(row_source);
  NamedArrays arrays(shape_of(rows));
  const TriangleStore store{rows.fits(), rows.size, arrays.add<"design">({TriangleStore::design_width(rows.size)}),
                            arrays.add<"response">({TriangleStore::response_width(rows.size)}),
                            arrays.add<"nobs", std::int64_t>()};
  run_job(threads, py::none(), [&](Job& job) { only_triangles(rows, store, job); });
  return arrays.all;
}

// Overwrites the chunk. With `drift`, which it updates, the chunk is removed rather than added.
void combine(py::handle held_source, const Slots& slots, py::handle chunk_source, std::optional<py::array> drift,
             int threads) {
  const StoredTriangles held(held_source), chunk(chunk_source);
  require_slots(slots, chunk.store.fits, held.store.fits);
  require(held.store.size == chunk.store.size && (!drift || drift->size() == chunk.store.fits * chunk.store.size),
          "the triangles differ");
  require(!drift || Contiguous<double>::check_(*drift), "the drift is not contiguous float64");
  double* errors = drift ? static_cast<double*>(drift->mutable_data()) : nullptr;
  run_job(threads, py::none(), [&](Job& job) {
    if (errors) {
      remove_triangles(held.store, slots.data(), chunk.store, errors, job);
    } else {
      merge_triangles(held.store, slots.data(), chunk.store, job);
    }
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
  module.def("triangles", &triangles_of, "rows"_a, "threads"_a);
  module.def("combine", &combine, "held"_a, "slots"_a, "chunk"_a, "drift"_a, "threads"_a);
  module.def("commit", &commit, py::kw_only(), "tables"_a, "slots"_a, "parts"_a, "owner"_a, "state"_a);
}

}  // namespace manyfit::bindings
