#include "estimators/clustered/clustered.hpp"

#include "bindings/common.hpp"
#include "estimators/clustered/satterthwaite.hpp"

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

// `matrix` is (rows, k), or has the fits' axes before those. Each of `hypotheses` is a
// manyfit._native.structures.HypothesisRows, and they take its rows in turn.
py::array joint_df(const Contiguous<double>& matrix, const py::list& hypotheses, const Contiguous<std::int64_t>& rank,
                   const Contiguous<double>& root, const Contiguous<double>& rates,
                   const Contiguous<double>& residual_df, int threads) {
  const Index axes = residual_df.ndim(), fits = residual_df.size(), count = std::ssize(hypotheses);
  require(matrix.ndim() >= 2 && rates.ndim() == axes + 3, "the rates and the fits differ");
  const Index k = matrix.shape(matrix.ndim() - 1), rows = matrix.shape(matrix.ndim() - 2);
  JointTests tests{.fits = fits,
                   .k = k,
                   .parameters = rates.shape(axes),
                   .root = root.data(),
                   .rates = rates.data(),
                   .residual_df = residual_df.data(),
                   .matrix = matrix.data(),
                   .matrix_stride = matrix.ndim() > 2 ? rows * k : 0,
                   .hypotheses = {},
                   .rank = rank.data()};
  Index first = 0;
  for (const py::handle given : hypotheses) {
    const HypothesisRows own{first, field<"size", Index>(given), field<"basis", HypothesisBasis>(given),
                             field<"own_columns", Shape>(given)};
    require(own.count >= 0 && std::ssize(own.own_columns) == (own.basis == HypothesisBasis::kAsGiven ? 0 : own.count) &&
                std::ranges::all_of(own.own_columns, [&](Index j) { return j >= 0 && j < k; }),
            "a hypothesis and its columns differ");
    tests.hypotheses.push_back(own);
    first += own.count;
  }
  require(first == rows && root.size() == fits * k * k && rates.size() == tests.parameters * root.size() &&
              rank.size() == fits * count && (matrix.ndim() == 2 || matrix.size() == fits * rows * k),
          "the hypotheses and the fits differ");
  auto df = allocate<double>(shape_of(residual_df), {count});
  double* out = df.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { denominator_df(tests, out, job); });
  return df;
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
  module.def("denominator_df", &joint_df, "matrix"_a, "hypotheses"_a, py::kw_only(), "rank"_a, "root"_a, "rates"_a,
             "residual_df"_a, "threads"_a);
  module.def("estimating_equations", &gee, "rows"_a, "start"_a, py::kw_only(), "correlation"_a, "cov"_a, "clusters"_a,
             "positions"_a, "has_time"_a, "given"_a, "threads"_a, "progress"_a);
}

}  // namespace manyfit::bindings
