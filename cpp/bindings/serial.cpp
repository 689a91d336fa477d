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
  CompactRates rates{
      .own = with_df ? arrays.add<"own_rates">({1, k * (k + 1) / 2}) : nullptr, .shares = nullptr, .spectra = nullptr};
  if (with_df && stored.design_of) {
    NamedArrays by_group({rows.groups.size});
    rates.shares = arrays.add<"shares">({CompactRates::kShares});
    rates.spectra = by_group.filled<"spectra">(0.0, {rows.size - 1, k + 2});
    arrays.set<"spectra">(by_group.all["spectra"]);
  }
  const Ar1Results results{.triangles = store,
                           .estimates = add_estimates(arrays, k),
                           .rho = arrays.add<"rho">(),
                           .log_size = arrays.add<"log_size">(),
                           .log_likelihood = arrays.add<"loglik">(),
                           .df = with_df ? arrays.add<"coefficient_df">({k}) : nullptr,
                           .sigma_df = with_df ? arrays.add<"variance_df">() : nullptr,
                           .rates = rates};
  run_job(threads, progress, [&](Job& job) { fit_ar1(rows, problem, results, job); });
  return arrays.all;
}

// `solution` is the manyfit._solve.solution.Solution of the whitened rows.
py::array rate_matrices(py::handle solution, Contiguous<double> own, Contiguous<double> shares,
                        Contiguous<double> spectra, int threads) {
  const Model model = to_model(field<"model">(solution));
  const StoredTriangles stored(field<"triangles">(solution));
  const Index fits = stored.store.fits, k = model.coefficients(), packed = k * (k + 1) / 2;
  require(model.size() == stored.store.size && own.size() == fits * packed &&
              shares.size() == fits * CompactRates::kShares && spectra.ndim() == 3 &&
              spectra.size() == spectra.shape(0) * (model.size() - 1) * (k + 2),
          "the rates and the fits differ");
  const RootSource source{.fits = fits, .k = k, .store = &stored.store, .model = &model};
  const auto view = [](const Contiguous<double>& array) { return const_cast<double*>(array.data()); };
  auto rates = allocate<double>(shape_of(stored.nobs), {1, packed});
  double* out = rates.mutable_data();
  const CompactRates compact{view(own), view(shares), view(spectra)};
  run_job(threads, py::none(), [&](Job& job) { expand_rates(source, compact, out, job); });
  return rates;
}

}  // namespace

void bind_serial(py::module_& module) {
  module.def("ar1_fits", &ar1, "rows"_a, "start"_a, py::kw_only(), "times"_a, "with_df"_a, "threads"_a, "progress"_a);
  module.def("expand_rates", &rate_matrices, "solution"_a, py::kw_only(), "own"_a, "shares"_a, "spectra"_a,
             "threads"_a);
}

}  // namespace manyfit::bindings
