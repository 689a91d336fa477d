#include "bindings/common.hpp"
#include "estimators/serial/ar1.hpp"

namespace manyfit::bindings {
namespace {

// `start` is the manyfit._solve.solution.Solution of least squares. Gives the fields of the whitened rows' triangles,
// of their estimates and of Ar1Results.
py::dict ar1(py::handle row_source, py::handle start, const std::optional<py::array>& times, bool with_df, int threads,
             py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(field<"model">(start));
  const StoredTriangles stored(field<"triangles">(start));
  const Contiguous<double> residual_norm(field<"residual_norm">(start));
  const Contiguous<std::int32_t> rank(field<"rank">(start));
  const Index fits = rows.fits(), k = model.coefficients();
  require(model.size() == rows.size && stored.store.size == rows.size && stored.store.fits == fits &&
              residual_norm.size() == fits && rank.size() == fits,
          "the fits and their rows differ");
  const std::optional<Operand> on = to_row_values(times, rows);
  const Ar1Problem problem{model, on ? &*on : nullptr, stored.store, residual_norm.data(), rank.data()};

  NamedArrays arrays(shape_of(rows));
  const TriangleStore store{fits, rows.size, arrays.add<"design">({TriangleStore::design_width(rows.size)}),
                            arrays.add<"response">({TriangleStore::response_width(rows.size)}),
                            arrays.add<"nobs", std::int64_t>()};
  const Ar1Results results{.triangles = store,
                           .estimates = add_estimates(arrays, k),
                           .rho = arrays.add<"rho">(),
                           .log_size = arrays.add<"log_size">(),
                           .log_likelihood = arrays.add<"loglik">(),
                           .df = with_df ? arrays.add<"df">({k}) : nullptr,
                           .sigma_df = with_df ? arrays.add<"sigma_df">() : nullptr,
                           .rates = with_df ? arrays.add<"rates">({1, k * (k + 1) / 2}) : nullptr};
  run_job(threads, progress, [&](Job& job) { fit_ar1(rows, problem, results, job); });
  return arrays.all;
}

}  // namespace

void bind_serial(py::module_& module) {
  module.def("ar1_fits", &ar1, "rows"_a, "start"_a, py::kw_only(), "times"_a, "with_df"_a, "threads"_a, "progress"_a);
}

}  // namespace manyfit::bindings
