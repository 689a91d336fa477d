#include "bindings/common.hpp"
#include "estimators/decayed.hpp"
#include "estimators/scan.hpp"
#include "layouts/windows/bounds.hpp"

namespace manyfit::bindings {
namespace {

// Gives each window's `start` and `length`, whether the times `have_ties`, and the first row whose time is `unsorted`,
// if there is one.
py::dict bounds(py::handle series, py::handle times, Index n, std::uint64_t ticks, double real, int threads) {
  NamedArrays arrays({n});
  std::int64_t* start = arrays.add<"start", std::int64_t>();
  std::int64_t* length = arrays.add<"length", std::int64_t>();
  const Groups groups = to_groups(series);
  const Times view = to_times(times, n);
  const TimeOrder found = run_job(
      threads, py::none(), [&](Job& job) { return window_bounds(groups, view, {ticks, real}, start, length, job); });
  arrays.set<"unsorted">(found.unsorted < 0 ? std::nullopt : std::optional(found.unsorted));
  arrays.set<"have_ties">(found.has_ties);
  return arrays.all;
}

Index warm_up(py::handle row_source, const Contiguous<std::uint16_t>& status, const Contiguous<std::int64_t>& nobs,
              Index min_obs, Index k, std::optional<Contiguous<std::uint16_t>> cleared, int threads) {
  const Rows rows = to_rows(row_source);
  const Index fits = rows.fits();
  require(rows.series && status.size() == fits && nobs.size() == fits && (!cleared || cleared->size() == fits),
          "the windows and their fits differ");
  const WarmUp view{status.data(), nobs.data(), cleared ? cleared->mutable_data() : nullptr, min_obs, k};
  return run_job(threads, py::none(), [&](Job& job) { return clear_warm_up(rows, view, job); });
}

py::dict decayed(py::handle row_source, py::handle triangles, py::handle model_source, const Optional& residual_norm,
                 const Contiguous<std::int32_t>& rank, int threads) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  const StoredTriangles stored(triangles);
  require(rows.series && rows.fits() == stored.store.fits && rows.size == stored.store.size && residual_norm &&
              rank.size() == rows.fits(),
          "the windows and their fits differ");
  const Index k = model.coefficients();
  NamedArrays arrays(shape_of(stored.nobs));
  const DecayedErrors out{.residual_norm = data_or_null(residual_norm, rows.fits()),
                          .rank = rank.data(),
                          .meat = arrays.add<"meat">({k, k}),
                          .se = arrays.add<"se">({k}),
                          .sigma = arrays.add<"sigma">(),
                          .effective_nobs = arrays.add<"effective_nobs">()};
  run_job(threads, py::none(), [&](Job& job) { decayed_errors(rows, model, stored.store, out, job); });
  return arrays.all;
}

ScanTable add_table(NamedArrays& arrays) {
  return {.coef = arrays.add<"coef">(),
          .se = arrays.add<"se">(),
          .nobs = arrays.add<"nobs", std::int64_t>(),
          .df = arrays.add<"df_resid", std::int64_t>(),
          .status = arrays.add<"status", std::int64_t>()};
}

// Gives the table of all pairs, or with `least_t` that of the hits and each one's `pair`; and with either, `n_tests`
// and the count of pairs `by_status`.
py::dict scan_pairs(py::handle row_source, py::handle model_source, std::optional<double> gap_value,
                    std::optional<double> least_t, int threads, py::handle progress) {
  Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  require(rows.batch_shape.size() == 2 && rows.values.size() >= 2 && model.size() == rows.size, "not a scan");
  rows.values.end()[-2].gap_value = gap_value.value_or(kNaN);
  NamedArrays arrays(rows.batch_shape);
  ScanTable table = least_t ? ScanTable{} : add_table(arrays);
  const ScanOutcome outcome = run_job(threads, progress, [&](Job& job) {
    return scan(rows, model, least_t ? nullptr : &table, least_t.value_or(0), job);
  });
  if (least_t) {
    arrays = NamedArrays({std::ssize(outcome.hits)});
    table = add_table(arrays);
    std::int64_t* pairs = arrays.add<"pair", std::int64_t>();
    for (Index i = 0; i < std::ssize(outcome.hits); ++i) {
      pairs[i] = outcome.hits[i].pair;
      table.write(i, outcome.hits[i]);
    }
  }
  arrays.set<"n_tests">(outcome.tests);
  arrays.set<"by_status">(outcome.by_status);
  return arrays.all;
}

std::uint64_t fingerprint_of(py::handle row_source, int threads) {
  const Rows rows = to_rows(row_source);
  return run_job(threads, py::none(), [&](Job& job) { return fingerprint(rows, job); });
}

// Gives whether the indices `ascend` within each line, and whether all are `in_range`.
py::dict check_sparse(py::handle columns) {
  const SparseMatrix matrix = to_sparse(columns);
  const SparseOrder order = run_job(1, py::none(), [&](Job& job) { return sparse_order(matrix, job); });
  return py::dict("ascend"_a = order == SparseOrder::kAscending, "in_range"_a = order != SparseOrder::kOutOfRange);
}

}  // namespace

void bind_layouts(py::module_& module) {
  module.def("window_bounds", &bounds, "series"_a, py::kw_only(), "times"_a, "n"_a, "ticks"_a, "real"_a, "threads"_a);
  module.def("clear_warm_up", &warm_up, "rows"_a, "status"_a, "nobs"_a, py::kw_only(), "min_obs"_a, "k"_a, "cleared"_a,
             "threads"_a);
  module.def("decayed_errors", &decayed, "rows"_a, "triangles"_a, "model"_a, py::kw_only(), "residual_norm"_a, "rank"_a,
             "threads"_a);
  module.def("scan", &scan_pairs, "rows"_a, "model"_a, py::kw_only(), "gap_value"_a, "least_t"_a, "threads"_a,
             "progress"_a);
  module.def("check_sparse", &check_sparse, "columns"_a);
  module.def("fingerprint", &fingerprint_of, "rows"_a, "threads"_a);
}

}  // namespace manyfit::bindings
