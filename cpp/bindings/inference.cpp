#include <numeric>

#include "bindings/common.hpp"
#include "estimators/denominator_df.hpp"
#include "inference/anova.hpp"
#include "inference/combinations.hpp"
#include "inference/constrained.hpp"
#include "inference/overflow.hpp"
#include "inference/wald.hpp"

namespace manyfit::bindings {
namespace {

using Flags = Contiguous<bool>;
using OptionalFlags = std::optional<Flags>;

template <class T>
const T* sized(const Contiguous<T>& array, Index size) {
  require(array.size() == size, "the sizes differ");
  return array.data();
}

// A view of a manyfit._native.structures.Roots.
struct RootView {
  std::optional<StoredTriangles> stored;
  Model model{};
  Optional given, constraints;
  OptionalFlags unchosen, needed;
  Shape shape;
  RootSource source{};

  explicit RootView(py::handle roots)
      : given(field<"given", Optional>(roots)),
        constraints(field<"constraints", Optional>(roots)),
        unchosen(field<"unchosen", OptionalFlags>(roots)),
        needed(field<"needed", OptionalFlags>(roots)) {
    if (given) {
      shape = shape_of(*given);
      require(shape.size() >= 2 && shape.back() == shape.end()[-2], "a root is not square");
      source.k = shape.back();
      shape.resize(shape.size() - 2);
      source.fits = std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies<>());
      source.given = given->data();
      return;
    }
    stored.emplace(field<"triangles">(roots));
    model = to_model(field<"model">(roots));
    require(model.size() == stored->store.size, "the model and its triangles differ");
    shape = shape_of(stored->nobs);
    source = {.fits = stored->store.fits, .k = model.coefficients(), .store = &stored->store, .model = &model};
    if (unchosen) source.unchosen = per_fit(*unchosen, source.k);
    if (constraints) source.constraints = combinations(*constraints, needed);
  }

  template <class T>
  const T* per_fit(const Contiguous<T>& array, Index entries = 1) const {
    return sized(array, source.fits * entries);
  }

  const double* meat(const Optional& array) const { return data_or_null(array, source.fits * source.k * source.k); }

  Combinations combinations(const Contiguous<double>& matrix, const OptionalFlags& by_fit = {}) const {
    require(matrix.ndim() == 2 && matrix.shape(1) == source.k, "the combinations and the coefficients differ");
    require(!by_fit || unchosen, "only a selection makes the needed combinations differ by fit");
    return {matrix.shape(0), source.k, matrix.data(), by_fit ? per_fit(*by_fit, matrix.shape(0)) : nullptr};
  }
};

py::array find_estimable(py::handle roots, const Contiguous<double>& matrix, const Flags& solved, int threads) {
  const RootView view(roots);
  const Combinations rows = view.combinations(matrix);
  auto estimable = allocate<bool>(view.shape, {rows.count});
  bool* out = estimable.mutable_data();
  const bool* has_estimates = view.per_fit(solved);
  run_job(threads, py::none(), [&](Job& job) {
    for (Index fit = 0; fit < view.source.fits; ++fit)
      std::fill_n(out + fit * rows.count, rows.count, has_estimates[fit]);
    clear_inestimable(view.source, rows, out, job);
  });
  return estimable;
}

// Gives the `se`, and with `coef` the `values`.
py::dict combination_estimates(py::handle roots, const Contiguous<double>& matrix, const Flags& estimable,
                               const Optional& coef, const Contiguous<double>& scale, const Optional& meat,
                               int threads) {
  const RootView view(roots);
  const Combinations rows = view.combinations(matrix);
  const Errors errors{view.per_fit(scale), view.meat(meat)};
  NamedArrays arrays(view.shape);
  const CombinedEstimates out{.estimable = view.per_fit(estimable, rows.count),
                              .coef = coef ? view.per_fit(*coef, rows.k) : nullptr,
                              .values = coef ? arrays.add<"values">({rows.count}) : nullptr,
                              .se = arrays.add<"se">({rows.count})};
  run_job(threads, py::none(), [&](Job& job) { estimate_combinations(view.source, errors, rows, out, job); });
  return arrays.all;
}

py::array covariance_matrices(py::handle roots, const Contiguous<double>& se, const Contiguous<double>& scale,
                              const Optional& meat, int threads) {
  const RootView view(roots);
  const Errors errors{view.per_fit(scale), view.meat(meat)};
  const double* known = view.per_fit(se, view.source.k);
  auto result = allocate<double>(view.shape, {view.source.k, view.source.k});
  double* out = result.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { covariances(view.source, errors, known, out, job); });
  return result;
}

py::array joint_norms(py::handle roots, const Contiguous<double>& matrix, const Contiguous<double>& values,
                      const OptionalFlags& needed, const Flags& estimable, const Contiguous<double>& coef,
                      const Optional& meat, int threads) {
  const RootView view(roots);
  const Combinations rows = view.combinations(matrix, needed);
  const Hypothesis hypothesis{.combinations = rows,
                              .values = sized(values, rows.count),
                              .coef = view.per_fit(coef, rows.k),
                              .estimable = view.per_fit(estimable, rows.count)};
  const double* meats = view.meat(meat);
  auto result = allocate<double>(view.shape);
  double* out = result.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { wald_norms(view.source, meats, hypothesis, out, job); });
  return result;
}

py::array standardising_matrices(py::handle roots, const Contiguous<double>& matrix, const Optional& meat,
                                 int threads) {
  const RootView view(roots);
  const Combinations rows = view.combinations(matrix);
  const double* meats = view.meat(meat);
  auto result = allocate<double>(view.shape, {rows.count, rows.count});
  double* out = result.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { standardisers(view.source, meats, rows, out, job); });
  return result;
}

py::array overall_norms(py::handle roots, const Contiguous<double>& meat, int threads) {
  const RootView view(roots);
  require(view.stored.has_value(), "there are no triangles");
  const double* meats = view.per_fit(meat, view.source.k * view.source.k);
  auto result = allocate<double>(view.shape);
  double* out = result.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { overall_wald_norms(view.stored->store, view.model, meats, out, job); });
  return result;
}

// Each term is the columns of [1 X] before it, and its own. Gives the fields of AnovaTable.
py::dict anova_table(py::handle roots, const std::vector<std::pair<Shape, Shape>>& terms, const Flags& solved,
                     const Contiguous<double>& scale, const Optional& meat, const Optional& coef, const Optional& root,
                     bool with_hypotheses, int threads) {
  const RootView view(roots);
  require(view.stored.has_value() && coef.has_value() == root.has_value(), "an estimate lacks a part");
  AnovaProblem problem{.store = view.stored->store,
                       .model = view.model,
                       .terms = {},
                       .errors = {view.per_fit(scale), view.meat(meat)},
                       .solved = view.per_fit(solved),
                       .coef = data_or_null(coef, view.source.fits * view.source.k),
                       .root = view.meat(root)};
  Index columns_tested = 0;
  for (const auto& [before, own] : terms) {
    std::vector<bool> is_free(view.model.size() - 1, true);
    for (const Shape* columns : {&before, &own}) {
      for (const Index c : *columns) {
        require(c > 0 && c < std::ssize(is_free) && is_free[c], "the terms and the columns differ");
        is_free[c] = false;
      }
    }
    problem.terms.push_back({before, own});
    columns_tested += std::ssize(own);
  }
  NamedArrays arrays(view.shape);
  const Index count = std::ssize(terms);
  const AnovaTable out{
      .df = arrays.add<"df", std::int64_t>({count}),
      .ss = arrays.add<"ss">({count}),
      .f = arrays.add<"f">({count}),
      .decomposable = arrays.add<"decomposable", bool>(),
      .hypotheses = with_hypotheses ? arrays.add<"hypotheses">({columns_tested, view.source.k}) : nullptr};
  run_job(threads, py::none(), [&](Job& job) { anova(problem, out, job); });
  return arrays.all;
}

// `matrix` is (rows, k), or has the fits' axes before those. Each of `hypotheses` is a
// manyfit._native.structures.HypothesisRows, and they take its rows in turn.
py::array joint_df(py::handle roots, const Contiguous<double>& matrix, const py::list& hypotheses,
                   const Contiguous<std::int64_t>& rank, const Contiguous<double>& rates,
                   const Contiguous<double>& residual_df, int threads) {
  const RootView view(roots);
  const Index axes = std::ssize(view.shape), k = view.source.k, count = std::ssize(hypotheses);
  require(matrix.ndim() >= 2 && matrix.shape(matrix.ndim() - 1) == k && rates.ndim() >= axes + 2,
          "the hypotheses and the fits differ");
  const Index rows = matrix.shape(matrix.ndim() - 2), parameters = rates.shape(axes);
  const bool is_packed = rates.ndim() == axes + 2, by_fit = matrix.ndim() > 2;
  JointTests tests{.parameters = parameters,
                   .rates = view.per_fit(rates, parameters * (is_packed ? k * (k + 1) / 2 : k * k)),
                   .is_packed = is_packed,
                   .residual_df = view.per_fit(residual_df),
                   .matrix = by_fit ? view.per_fit(matrix, rows * k) : matrix.data(),
                   .matrix_stride = by_fit ? rows * k : 0,
                   .hypotheses = {},
                   .rank = view.per_fit(rank, count)};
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
  require(first == rows, "the hypotheses and their rows differ");
  auto df = allocate<double>(view.shape, {count});
  double* out = df.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { denominator_df(view.source, tests, out, job); });
  return df;
}

// Gives the fields of ConstrainedEstimates.
py::dict constrained_estimates(py::handle roots, const Contiguous<double>& matrix, const Contiguous<double>& values,
                               const OptionalFlags& needed, const Contiguous<double>& pinned,
                               const Contiguous<double>& coef, const Contiguous<double>& line,
                               const Contiguous<double>& residual_norm, const Contiguous<std::int32_t>& rank,
                               const Contiguous<std::uint16_t>& status, int threads) {
  const RootView view(roots);
  require(view.stored.has_value(), "there are no triangles");
  const Combinations rows = view.combinations(matrix, needed);
  const Index k = rows.k, line_width = view.model.size() - 1;
  const ConstraintProblem problem{.constraints = rows,
                                  .values = sized(values, rows.count),
                                  .pinned = pinned.ndim() > 1 ? view.per_fit(pinned, k) : sized(pinned, k),
                                  .pinned_by_fit = pinned.ndim() > 1,
                                  .coef = view.per_fit(coef, k),
                                  .line = view.per_fit(line, line_width),
                                  .residual_norm = view.per_fit(residual_norm),
                                  .rank = view.per_fit(rank),
                                  .status = view.per_fit(status)};
  NamedArrays arrays(view.shape);
  const ConstrainedEstimates out{.coef = arrays.add<"coef">({k}),
                                 .se = arrays.add<"se">({k}),
                                 .line = arrays.add<"line">({line_width}),
                                 .residual_norm = arrays.add<"residual_norm">(),
                                 .rank = arrays.add<"rank", std::int32_t>(),
                                 .status = arrays.add<"status", std::uint16_t>()};
  run_job(threads, py::none(), [&](Job& job) { constrain(view.source, problem, out, job); });
  return arrays.all;
}

// Gives the fields of RootArrays.
py::dict root_arrays(py::handle roots, const Contiguous<double>& residual_norm, bool with_null, int threads) {
  const RootView view(roots);
  const Index k = view.source.k;
  NamedArrays arrays(view.shape);
  const RootArrays out{.residual_norm = view.per_fit(residual_norm),
                       .root = arrays.add<"root">({k, k}),
                       .null = with_null ? arrays.add<"null">({k, k}) : nullptr,
                       .null_tolerance = with_null ? arrays.add<"null_tolerance">({k}) : nullptr};
  run_job(threads, py::none(), [&](Job& job) { write_roots(view.source, out, job); });
  return arrays.all;
}

// Gives a copy of `status`, with NONFINITE for the fits that have no flag and yet lack a standard error.
py::array flag_overflow(const Contiguous<std::uint16_t>& status, const Contiguous<double>& se, int threads) {
  const Index fits = status.size(), k = se.ndim() > 0 ? se.shape(se.ndim() - 1) : 1;
  require(se.size() == fits * k, "the statuses and the errors differ");
  auto flagged = allocate<std::uint16_t>(shape_of(status));
  std::uint16_t* out = flagged.mutable_data();
  std::copy_n(status.data(), fits, out);
  const double* errors = se.data();
  run_job(threads, py::none(), [&](Job& job) { flag_overflowed_errors(errors, fits, k, out, job); });
  return flagged;
}

}  // namespace

void bind_inference(py::module_& module) {
  module.def("estimable", &find_estimable, "roots"_a, "matrix"_a, py::kw_only(), "solved"_a, "threads"_a);
  module.def("combinations", &combination_estimates, "roots"_a, "matrix"_a, py::kw_only(), "estimable"_a,
             "coef"_a = py::none(), "scale"_a, "meat"_a, "threads"_a);
  module.def("covariances", &covariance_matrices, "roots"_a, py::kw_only(), "se"_a, "scale"_a, "meat"_a, "threads"_a);
  module.def("wald_norms", &joint_norms, "roots"_a, "matrix"_a, "values"_a, py::kw_only(), "needed"_a, "estimable"_a,
             "coef"_a, "meat"_a, "threads"_a);
  module.def("standardisers", &standardising_matrices, "roots"_a, "matrix"_a, py::kw_only(), "meat"_a, "threads"_a);
  module.def("overall_wald_norms", &overall_norms, "roots"_a, py::kw_only(), "meat"_a, "threads"_a);
  module.def("anova", &anova_table, "roots"_a, "terms"_a, py::kw_only(), "solved"_a, "scale"_a, "meat"_a,
             "coef"_a = py::none(), "root"_a = py::none(), "with_hypotheses"_a = false, "threads"_a);
  module.def("denominator_df", &joint_df, "roots"_a, "matrix"_a, "hypotheses"_a, py::kw_only(), "rank"_a, "rates"_a,
             "residual_df"_a, "threads"_a);
  module.def("constrain", &constrained_estimates, "roots"_a, "matrix"_a, "values"_a, py::kw_only(), "needed"_a,
             "pinned"_a, "coef"_a, "line"_a, "residual_norm"_a, "rank"_a, "status"_a, "threads"_a);
  module.def("flag_overflow", &flag_overflow, "status"_a, "se"_a, py::kw_only(), "threads"_a);
  module.def("root_arrays", &root_arrays, "roots"_a, py::kw_only(), "residual_norm"_a, "with_null"_a, "threads"_a);
}

}  // namespace manyfit::bindings
