#include "estimators/clustered/clustered.hpp"

#include "bindings/common.hpp"

namespace manyfit::bindings {
namespace {

// `start` is a manyfit._native.structures.Start, and `further` counts the columns between X and y.
struct FixedArrays {
  FixedArrays(const Rows& rows, py::handle start, Index further) : arrays(shape_of(rows)), coef(field<"coef">(start)) {
    const Contiguous<std::uint16_t> status(field<"status">(start));
    const bool intercept = field<"intercept", bool>(start);
    const Index p = rows.size - 2 - further, k = p + intercept;
    require(p >= 0 && coef.size() == rows.fits() * k && status.size() == rows.fits(), "the fits and their rows differ");
    out = {.intercept = intercept,
           .predictors = p,
           .start = coef.data(),
           .status = arrays.add<"status", std::uint16_t>(),
           .coef = arrays.filled<"coef">(kNaN, {k}),
           .se = arrays.filled<"se">(kNaN, {k}),
           .root = arrays.filled<"root">(kNaN, {k, k}),
           .rss = arrays.filled<"rss">(kNaN)};
    std::copy_n(status.data(), status.size(), out.status);
  }

  NamedArrays arrays;
  Contiguous<double> coef;
  FixedEffects out;
};

// Each of `factors` is a manyfit._native.structures.FactorSize. Its `cov` and `blups` come back under that name.
py::dict mixed(py::handle row_source, py::handle start, const py::list& factors, bool reml, int threads,
               py::handle progress) {
  const Rows rows = to_rows(row_source);
  require(!factors.empty(), "there is no factor");
  std::vector<RandomFactor> random;
  py::list by_factor;
  Index further = 0, parameters = 0;
  for (const py::handle factor : factors) {
    const auto terms = field<"terms", std::vector<Index>>(factor);
    const Index levels = field<"levels", Index>(factor), q = std::ssize(terms);
    NamedArrays own(shape_of(rows));
    random.push_back({levels, terms, own.filled<"cov">(kNaN, {q, q}), own.filled<"blups">(kNaN, {levels, q})});
    by_factor.append(own.all);
    further += 1 + q;
    require(q > 0 && std::ranges::is_sorted(terms), "the effects of a term are apart");
    for (Index a = 0; a < q; ++a) parameters += std::count(terms.begin(), terms.begin() + a + 1, terms[a]);
  }
  FixedArrays fixed(rows, start, further);
  NamedArrays& arrays = fixed.arrays;
  arrays.set<"factors">(by_factor);
  const Index k = fixed.out.coefficients();
  const MixedModel model{.reml = reml,
                         .factors = random,
                         .df = arrays.filled<"df">(kNaN, {k}),
                         .variance_rates = arrays.filled<"variance_rates">(kNaN, {parameters, k, k}),
                         .sigma = arrays.filled<"sigma">(kNaN),
                         .loglik = arrays.filled<"loglik">(kNaN),
                         .residual_df = arrays.filled<"residual_df">(kNaN)};
  run_job(threads, progress, [&](Job& job) { mixed_models(rows, fixed.out, model, job); });
  return arrays.all;
}

py::dict gee(py::handle row_source, py::handle start, WorkingModel::Correlation correlation, WorkingModel::Errors cov,
             Index clusters, Index positions, bool has_time, const Optional& given, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  FixedArrays fixed(rows, start, 1 + has_time);
  const Index k = fixed.out.coefficients();
  NamedArrays& arrays = fixed.arrays;
  const WorkingModel model{.correlation = correlation,
                           .errors = cov,
                           .clusters = clusters,
                           .positions = positions,
                           .has_time = has_time,
                           .given = data_or_null(given, positions * positions),
                           .estimate = correlation == WorkingModel::kUnstructured
                                           ? arrays.filled<"correlation">(kNaN, {positions, positions})
                                           : arrays.filled<"correlation">(kNaN),
                           .meat = cov == WorkingModel::kClassical ? nullptr : arrays.filled<"meat">(kNaN, {k, k}),
                           .sigma = arrays.filled<"sigma">(kNaN),
                           .cluster_count = arrays.filled<"n_clusters">(0.0),
                           .largest_cluster = arrays.filled<"largest_cluster">(0.0)};
  run_job(threads, progress, [&](Job& job) { estimating_equations(rows, fixed.out, model, job); });
  return arrays.all;
}

}  // namespace

void bind_clustered(py::module_& module) {
  module.def("mixed_models", &mixed, "rows"_a, "start"_a, py::kw_only(), "factors"_a, "reml"_a, "threads"_a,
             "progress"_a);
  module.def("estimating_equations", &gee, "rows"_a, "start"_a, py::kw_only(), "correlation"_a, "cov"_a, "clusters"_a,
             "positions"_a, "has_time"_a, "given"_a, "threads"_a, "progress"_a);
}

}  // namespace manyfit::bindings
