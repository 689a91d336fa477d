#include "estimators/penalized/penalized.hpp"

#include "bindings/common.hpp"

namespace manyfit::bindings {
namespace {

Preparation to_preparation(const Rows& rows, bool intercept, bool standardize, const std::vector<double>& tolerance) {
  require(std::ssize(tolerance) == rows.size - 1, "the tolerances and the columns differ");
  return {intercept, standardize, tolerance};
}

// From a manyfit._native.structures.Tuning.
Tuning to_tuning(const Rows& rows, py::handle source) {
  Tuning tuning{
      .preparation = to_preparation(rows, field<"intercept", bool>(source), field<"standardize", bool>(source),
                                    field<"tolerance", std::vector<double>>(source)),
      .choice = field<"choice", Choice>(source),
      .values = field<"values", std::vector<double>>(source),
      .places = field<"places", std::vector<Index>>(source)};
  require(!tuning.values.empty() && tuning.values.size() == tuning.places.size(), "the values and their places differ");
  return tuning;
}

PathFactors add_factors(NamedArrays& arrays, const Rows& rows, const Tuning& tuning) {
  // The penalised and the unpenalised directions are each no more than the rows.
  const Index p = rows.size - 2, size = std::min(p, 2 * rows.rows);
  NamedArrays common({});
  const PathFactors factors{.size = size,
                            .effects = arrays.filled<"path_effects">(0.0, {size}),
                            .shares = common.filled<"path_shares">(0.0, {std::ssize(tuning.values), size}),
                            .directions = common.filled<"path_directions">(0.0, {size, p})};
  arrays.all.attr("update")(common.all);
  return factors;
}

PathResults add_path(NamedArrays& arrays, const Rows& rows, const Tuning& tuning, bool as_factors = false) {
  const Index p = rows.size - 2, k = p + tuning.preparation.intercept, count = std::ssize(tuning.values);
  const bool whole = tuning.choice != Choice::kNone;
  return {.coef = arrays.add<"coef">({k}),
          .mean = arrays.add<"mean">({p + 1}),
          .value = arrays.add<"value">(),
          .df = arrays.add<"df">(),
          .rss = arrays.add<"rss">(),
          .nobs = arrays.add<"nobs", std::int64_t>(),
          .status = arrays.add<"status", std::uint16_t>(),
          .path_values = whole ? arrays.add<"path_values">({count}) : nullptr,
          .path_score = whole ? arrays.add<"path_score">({count}) : nullptr,
          .path_coef = whole && !as_factors ? arrays.add<"path_coef">({count, k}) : nullptr,
          .factors = whole && as_factors ? add_factors(arrays, rows, tuning) : PathFactors{}};
}

// With `may_factor`, no response may lack a row that the design has.
py::dict ridge(py::handle row_source, py::handle tuning_source, const Optional& basis, Index unpenalised,
               bool may_factor, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Tuning tuning = to_tuning(rows, tuning_source);
  const Index p = rows.size - 2;
  NamedArrays arrays(shape_of(rows));
  const PathResults out = add_path(arrays, rows, tuning, may_factor && shares_spectrum(rows));
  const SpectralFilter filter{.basis = data_or_null(basis, p * p), .free = unpenalised};
  run_job(threads, progress, [&](Job& job) { spectral_fits(rows, tuning, filter, out, job); });
  return arrays.all;
}

py::dict principal_components(py::handle row_source, py::handle tuning_source, Index components, int threads,
                              py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Tuning tuning = to_tuning(rows, tuning_source);
  NamedArrays arrays(shape_of(rows));
  const PathResults out = add_path(arrays, rows, tuning);
  const SpectralFilter filter{.components = components,
                              .loadings = arrays.add<"loadings">({components, rows.size - 2}),
                              .variance_ratio = arrays.add<"explained_variance_ratio">({components})};
  run_job(threads, progress, [&](Job& job) { spectral_fits(rows, tuning, filter, out, job); });
  return arrays.all;
}

// The bridge if there is a `power`, and else the elastic net.
py::dict sparse(py::handle row_source, py::handle tuning_source, Index folds, double l1_ratio,
                std::optional<double> power, bool own_grid, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Tuning tuning = to_tuning(rows, tuning_source);
  NamedArrays arrays(shape_of(rows));
  const PathResults out = add_path(arrays, rows, tuning);
  const SparsePenalty penalty{
      .l1_ratio = l1_ratio, .power = power.value_or(kNaN), .own_grid = own_grid, .folds = folds};
  run_job(threads, progress, [&](Job& job) { sparse_fits(rows, tuning, penalty, out, job); });
  return arrays.all;
}

py::dict knots(py::handle row_source, bool intercept, const std::vector<double>& tolerance, int threads,
               py::handle progress) {
  const Rows rows = to_rows(row_source);
  require(rows.fits() == 1, "there is more than one fit");
  const Preparation preparation = to_preparation(rows, intercept, false, tolerance);
  std::vector<double> alphas, coef;
  const unsigned status =
      run_job(threads, progress, [&](Job& job) { return least_angles(rows, preparation, alphas, coef, job); });
  return py::dict("alphas"_a = to_array(alphas), "coef"_a = to_array(coef), "status"_a = status);
}

py::dict subsets(py::handle row_source, py::handle model_source, Criterion criterion, Search kind, Index max_size,
                 const std::vector<Index>& kept, const std::vector<std::vector<Index>>& candidates, int threads,
                 py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  const SubsetSearch search{criterion, kind, model.intercept, max_size, kept, candidates};
  require(model.size() == rows.size && std::ssize(kept) <= max_size &&
              (search.search != Search::kBest || candidates.size() <= 64),
          "the search and its rows differ");
  const Index k = model.coefficients(), sizes = max_size + 1;
  NamedArrays arrays(shape_of(rows));
  const Subsets out{.rss = arrays.filled<"rss">(kNaN, {sizes}),
                    .score = arrays.filled<"score">(kNaN, {sizes}),
                    .members = arrays.filled<"subsets">(false, {sizes, k}),
                    .chosen = arrays.filled<"chosen">(false, {k})};
  auto* nobs = arrays.add<"nobs", std::int64_t>();
  auto* status = arrays.add<"status", std::uint16_t>();
  run_job(threads, progress, [&](Job& job) { select_subsets(rows, model, search, out, nobs, status, job); });
  return arrays.all;
}

py::dict normal_posterior(py::handle row_source, bool intercept, const Optional& prior, double sigma, int threads,
                          py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Index k = rows.size - 2 + intercept;
  NamedArrays arrays(shape_of(rows));
  const Posterior out{.coef = arrays.add<"coef">({k}),
                      .se = arrays.add<"se">({k}),
                      .root = arrays.add<"root">({k, k}),
                      .nobs = arrays.add<"nobs", std::int64_t>(),
                      .status = arrays.add<"status", std::uint16_t>()};
  const double* prior_rows = data_or_null(prior, k * (k + 1));
  run_job(threads, progress, [&](Job& job) { posterior(rows, intercept, prior_rows, sigma, out, job); });
  return arrays.all;
}

}  // namespace

void bind_penalized(py::module_& module) {
  module.def("ridge", &ridge, "rows"_a, "tuning"_a, py::kw_only(), "basis"_a, "unpenalised"_a, "may_factor"_a,
             "threads"_a, "progress"_a);
  module.def("principal_components", &principal_components, "rows"_a, "tuning"_a, py::kw_only(), "components"_a,
             "threads"_a, "progress"_a);
  module.def("sparse_fits", &sparse, "rows"_a, "tuning"_a, py::kw_only(), "folds"_a, "l1_ratio"_a = 1.0,
             "power"_a = py::none(), "own_grid"_a = false, "threads"_a, "progress"_a);
  module.def("least_angles", &knots, "rows"_a, py::kw_only(), "intercept"_a, "tolerance"_a, "threads"_a, "progress"_a);
  module.def("select_subsets", &subsets, "rows"_a, "model"_a, py::kw_only(), "criterion"_a, "search"_a, "max_size"_a,
             "kept"_a, "candidates"_a, "threads"_a, "progress"_a);
  module.def("posterior", &normal_posterior, "rows"_a, py::kw_only(), "intercept"_a, "prior"_a, "sigma"_a, "threads"_a,
             "progress"_a);
}

}  // namespace manyfit::bindings
