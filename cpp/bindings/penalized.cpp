#include "estimators/penalized/penalized.hpp"

#include "bindings/common.hpp"

namespace manyfit::bindings {
namespace {

// From a manyfit._penalized.tuning.Tuning.
Tuning to_tuning(const py::tuple& source) {
  Tuning tuning{source[0].cast<bool>(), source[1].cast<bool>(), static_cast<Choice>(source[2].cast<int>()),
                source[3].cast<std::vector<double>>(), source[4].cast<std::vector<Index>>()};
  require(!tuning.values.empty() && tuning.values.size() == tuning.places.size(), "the values and their places differ");
  return tuning;
}

PathResults add_path(NamedArrays& arrays, const Rows& rows, const Tuning& tuning) {
  const Index p = rows.size - 2, k = p + tuning.intercept, count = std::ssize(tuning.values);
  const bool whole = tuning.choice != Choice::kNone;
  return {arrays.add("coef", {k}),
          arrays.add("mean", {p + 1}),
          arrays.add("value"),
          arrays.add("df"),
          arrays.add("rss"),
          arrays.add<std::int64_t>("nobs"),
          arrays.add<std::uint16_t>("status"),
          whole ? arrays.add("path_values", {count}) : nullptr,
          whole ? arrays.add("path_score", {count}) : nullptr,
          whole ? arrays.add("path_coef", {count, k}) : nullptr};
}

// Principal components if `components` is not negative, else ridge.
py::dict spectral(const py::tuple& row_source, const py::tuple& tuning_source, const Optional& basis, Index free,
                  Index components, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Tuning tuning = to_tuning(tuning_source);
  const Index p = rows.size - 2;
  NamedArrays arrays(rows);
  const PathResults out = add_path(arrays, rows, tuning);
  SpectralFilter filter{data_or_null(basis, p * p), free, components, nullptr, nullptr};
  if (components >= 0) {
    filter.loadings = arrays.add("loadings", {components, p});
    filter.variance_ratio = arrays.add("variance_ratio", {components});
  }
  run_job(threads, progress, [&](Job& job) { spectral_fits(rows, tuning, filter, out, job); });
  return arrays.all;
}

py::dict sparse(const py::tuple& row_source, const py::tuple& tuning_source, double l1_ratio, double power,
                bool own_grid, Index folds, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Tuning tuning = to_tuning(tuning_source);
  NamedArrays arrays(rows);
  const PathResults out = add_path(arrays, rows, tuning);
  const SparsePenalty penalty{l1_ratio, power, own_grid, folds};
  run_job(threads, progress, [&](Job& job) { sparse_fits(rows, tuning, penalty, out, job); });
  return arrays.all;
}

py::tuple knots(const py::tuple& row_source, bool intercept, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  require(rows.fits() == 1, "there is more than one fit");
  std::vector<double> alphas, coef;
  const unsigned status =
      run_job(threads, progress, [&](Job& job) { return least_angles(rows, intercept, alphas, coef, job); });
  return py::make_tuple(to_array(alphas), to_array(coef), status);
}

py::dict subsets(const py::tuple& row_source, const py::tuple& model_source, int criterion, int kind, Index max_size,
                 const std::vector<Index>& kept, const std::vector<std::vector<Index>>& candidates, int threads,
                 py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  const SubsetSearch search{
      static_cast<Criterion>(criterion), static_cast<Search>(kind), model.intercept, max_size, kept, candidates};
  require(model.size() == rows.size && std::ssize(kept) <= max_size &&
              (search.search != Search::kBest || candidates.size() <= 64),
          "the search and its rows differ");
  const Index k = model.coefficients();
  NamedArrays arrays(rows);
  const Subsets out{arrays.filled("rss", kNaN, {max_size + 1}), arrays.filled("score", kNaN, {max_size + 1}),
                    arrays.filled("subsets", false, {max_size + 1, k}), arrays.filled("chosen", false, {k})};
  auto* status = arrays.add<std::uint16_t>("status");
  run_job(threads, progress, [&](Job& job) { select_subsets(rows, model, search, out, status, job); });
  return arrays.all;
}

py::dict normal_posterior(const py::tuple& row_source, bool intercept, const Optional& prior, double sigma, int threads,
                          py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Index k = rows.size - 2 + intercept;
  NamedArrays arrays(rows);
  const Posterior out{arrays.add("coef", {k}), arrays.add("se", {k}), arrays.add("root", {k, k}),
                      arrays.add<std::int64_t>("nobs"), arrays.add<std::uint16_t>("status")};
  const double* prior_rows = data_or_null(prior, k * (k + 1));
  run_job(threads, progress, [&](Job& job) { posterior(rows, intercept, prior_rows, sigma, out, job); });
  return arrays.all;
}

}  // namespace

void bind_penalized(py::module_& module) {
  module.def("spectral_fits", &spectral);
  module.def("sparse_fits", &sparse);
  module.def("least_angles", &knots);
  module.def("select_subsets", &subsets);
  module.def("posterior", &normal_posterior);
}

}  // namespace manyfit::bindings
