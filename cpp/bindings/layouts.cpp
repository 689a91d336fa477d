#include "bindings/common.hpp"
#include "estimators/decayed.hpp"
#include "estimators/scan.hpp"
#include "layouts/windows/bounds.hpp"

namespace manyfit::bindings {
namespace {

// Gives (start, count, the first unsorted row or -1).
py::tuple bounds(const py::tuple& series, py::handle times, Index rows, std::uint64_t ticks, double real, int threads) {
  auto start = allocate<std::int64_t>({rows}), count = allocate<std::int64_t>({rows});
  std::int64_t *starts = start.mutable_data(), *counts = count.mutable_data();
  const Groups groups = to_groups(series);
  const Times view = to_times(times, rows);
  const Index unsorted = run_job(
      threads, py::none(), [&](Job& job) { return window_bounds(groups, view, {ticks, real}, starts, counts, job); });
  return py::make_tuple(start, count, unsorted);
}

// Gives (meat, se, sigma, df).
py::tuple decayed(const py::tuple& row_source, const py::tuple& estimates, const py::tuple& model_source, int threads) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  const StoredTriangles stored(estimates);
  const Contiguous<double> residual_norm(estimates[5]);
  const Shape shape = shape_of(stored.nobs);
  const Index k = model.coefficients();
  auto meat = allocate<double>(shape, {k, k}), se = allocate<double>(shape, {k}), sigma = allocate<double>(shape),
       df = allocate<double>(shape);
  const DecayedErrors out{residual_norm.data(), meat.mutable_data(), se.mutable_data(), sigma.mutable_data(),
                          df.mutable_data()};
  require(rows.series && rows.fits() == stored.store.fits && rows.size == stored.store.size,
          "the windows and their fits differ");
  run_job(threads, py::none(), [&](Job& job) { decayed_errors(rows, model, stored.store, out, job); });
  return py::make_tuple(meat, se, sigma, df);
}

// Gives ((coef, se, nobs, df, status), the pairs if only hits, the number of tests, the count of each status).
py::tuple scan_pairs(const py::tuple& row_source, const py::tuple& model_source, double gap_value,
                     std::optional<double> least_t, int threads, py::handle progress) {
  Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  require(rows.batch_shape.size() == 2 && rows.values.size() >= 2 && model.size() == rows.size, "not a scan");
  rows.values.end()[-2].gap_value = gap_value;
  py::tuple columns;
  const auto make_table = [&](const Shape& shape) {
    auto coef = allocate<double>(shape), se = allocate<double>(shape);
    auto nobs = allocate<std::int64_t>(shape), df = allocate<std::int64_t>(shape),
         status = allocate<std::int64_t>(shape);
    columns = py::make_tuple(coef, se, nobs, df, status);
    return ScanTable{coef.mutable_data(), se.mutable_data(), nobs.mutable_data(), df.mutable_data(),
                     status.mutable_data()};
  };
  ScanTable table = least_t ? ScanTable{} : make_table(rows.batch_shape);
  const ScanOutcome outcome = run_job(threads, progress, [&](Job& job) {
    return scan(rows, model, least_t ? nullptr : &table, least_t.value_or(0), job);
  });
  auto pairs = allocate<std::int64_t>({std::ssize(outcome.hits)});
  if (least_t) table = make_table(shape_of(pairs));
  for (Index i = 0; i < pairs.size(); ++i) {
    pairs.mutable_data()[i] = outcome.hits[i].pair;
    table.write(i, outcome.hits[i]);
  }
  return py::make_tuple(columns, pairs, outcome.tests, outcome.by_status);
}

}  // namespace

void bind_layouts(py::module_& module) {
  module.def("window_bounds", &bounds);
  module.def("decayed_errors", &decayed);
  module.def("scan", &scan_pairs);
  module.def("fingerprint", [](const py::tuple& source, int threads) {
    const Rows rows = to_rows(source);
    return run_job(threads, py::none(), [&](Job& job) { return fingerprint(rows, job); });
  });
}

}  // namespace manyfit::bindings
