#include "bindings/common.hpp"
#include "rows/influence.hpp"
#include "rows/predict.hpp"
#include "rows/residual_tests.hpp"
#include "rows/residuals.hpp"
#include "rows/sandwich.hpp"

namespace manyfit::bindings {
namespace {

// Views of a manyfit._native.rows.Rows and a manyfit._native.structures.FittedModel.
struct Inputs {
  Rows rows;
  Contiguous<double> coef, residual_norm;
  Contiguous<std::int64_t> nobs;
  Optional origin, root;
  std::optional<StoredTriangles> triangles;
  Model solver{};
  FittedModel model{};
  Index fits, k;

  Inputs(py::handle row_source, py::handle source)
      : rows(to_rows(row_source)),
        coef(field<"coef">(source)),
        residual_norm(field<"residual_norm">(source)),
        nobs(field<"nobs">(source)),
        origin(field<"origin", Optional>(source)),
        root(field<"root", Optional>(source)),
        fits(rows.fits()),
        k(rows.size - 2 + field<"intercept", bool>(source)) {
    model = {.origin = per_fit(origin, rows.size - 1),
             .coef = coef.data(),
             .root = per_fit(root, k * k),
             .intercept = field<"intercept", bool>(source),
             .triangular = field<"triangular", bool>(source),
             .residual_norm = residual_norm.data(),
             .nobs = nobs.data(),
             .verify = field<"verify", bool>(source)};
    require(coef.size() == fits * (origin ? rows.size - 1 : k) && residual_norm.size() == fits && nobs.size() == fits,
            "the fits and their rows differ");
    if (origin) return;
    model.triangles = &triangles.emplace(field<"triangles">(source)).store;
    solver = to_model(field<"solver">(source));
    model.solver = &solver;
    require(model.triangles->fits == fits && model.triangles->size == rows.size && solver.size() == rows.size &&
                solver.coefficients() == k,
            "the triangles and their rows differ");
  }

  void require_root() const { require(root || triangles, "the root is missing"); }

  const double* per_fit(const Optional& array, Index entries = 1) const { return data_or_null(array, fits * entries); }

  Operand output(const py::array& out, bool has_columns = false) const {
    require(out.writeable() && py::array_t<double>::check_(out), "an output is read-only or not float64");
    return to_operand(out, rows.batch_shape, rows.rows, has_columns);
  }
};

template <class Body>
void run_second_pass(int threads, Body&& body) {
  try {
    run_job(threads, py::none(), body);
  } catch (const RowsChanged&) {
    throw py::value_error(
        "the data have changed since the fit: their residuals no longer give its rss. Results by row read the "
        "original arrays again, so fit a copy if you will write to them");
  }
}

using Output = py::array;  // array_t would convert another type, and the writes would be lost

void write_residuals(py::handle rows, py::handle model, bool fitted, const Output& out, int threads) {
  const Inputs in(rows, model);
  const Operand output = in.output(out);
  run_second_pass(threads, [&](Job& job) { residuals(in.rows, in.model, fitted, output, job); });
}

void write_predictions(py::handle rows, py::handle model, const Output& mean, const std::optional<Output>& spread,
                       const Optional& meat, const Optional& null, const Optional& null_tolerance,
                       const Optional& tolerance, int threads) {
  const Inputs in(rows, model);
  require(!null || (null_tolerance && tolerance), "the null space needs its tolerances");
  if (null || spread) in.require_root();
  const Operand mean_out = in.output(mean), spread_out = in.output(spread.value_or(mean));
  const Prediction prediction{.null = in.per_fit(null, in.k * in.k),
                              .null_tolerance = in.per_fit(null_tolerance, in.k),
                              .tolerance = data_or_null(tolerance, in.rows.size - 1),
                              .spread = spread ? &spread_out : nullptr,
                              .meat = in.per_fit(meat, in.k * in.k),
                              .mean = &mean_out};
  run_second_pass(threads, [&](Job& job) { predict(in.rows, in.model, prediction, job); });
}

// Returns PRESS.
Output write_influence(py::handle rows, py::handle model, const std::map<Influence::Measure, Output>& out,
                       const Optional& rank, const Optional& df, const Optional& coef, const Optional& unit_se,
                       int threads) {
  const Inputs in(rows, model);
  in.require_root();
  auto press = allocate<double>(shape_of(in.residual_norm));
  Influence wanted{.rank = in.per_fit(rank),
                   .df = in.per_fit(df),
                   .coef = in.per_fit(coef, in.k),
                   .unit_se = in.per_fit(unit_se, in.k),
                   .out = {},
                   .press = press.mutable_data()};
  for (const auto& [measure, array] : out) wanted.out[measure] = in.output(array, measure >= Influence::kLooCoef);
  run_second_pass(threads, [&](Job& job) { influence(in.rows, in.model, wanted, job); });
  return press;
}

// Gives the `meat`, the `se`, and whichever of `clusters`, `lags` and `unit_leverage` the kind has.
py::dict robust_errors(py::handle rows, py::handle model, Sandwich::Kind kind, const Contiguous<std::int64_t>& df,
                       const Optional& classical_se, std::optional<Index> lags, int threads) {
  const Inputs in(rows, model);
  in.require_root();
  require(df.size() == in.fits, "the sizes differ");
  const auto labels = field<"clusters", std::vector<Contiguous<std::int32_t>>>(rows);
  NamedArrays arrays(shape_of(in.residual_norm));
  Sandwich wanted{.kind = kind,
                  .df = df.data(),
                  .classical_se = in.per_fit(classical_se, in.k),
                  .terms = {},
                  .lags = lags,
                  .meat = arrays.add<"meat">({in.k, in.k}),
                  .se = arrays.add<"se">({in.k})};
  if (kind == Sandwich::kCluster) {
    require(labels.size() == 1 || labels.size() == 2, "clusters are of one way or of two");
    for (const auto& codes : labels) {
      require(codes.size() == in.rows.rows, "the clusters and the rows differ");
      wanted.terms.push_back({codes.data()});
    }
    if (labels.size() == 2) wanted.terms.push_back({labels[0].data(), labels[1].data()});
    wanted.clusters = arrays.add<"clusters">({wanted.ways()});
  } else if (kind == Sandwich::kNeweyWest) {
    wanted.lags_used = arrays.add<"lags">();
  } else {
    wanted.unit_leverage = arrays.add<"unit_leverage", bool>();
  }
  run_second_pass(threads, [&](Job& job) { sandwich(in.rows, in.model, wanted, job); });
  return arrays.all;
}

// `correlation` is None or a manyfit._native.structures.SerialCorrelation. Gives the arrays of ResidualTests.
py::dict test_residuals(py::handle rows, py::handle model, py::handle design, py::handle solver, py::handle correlation,
                        int threads) {
  const Inputs in(rows, model);
  const StoredTriangles stored(design);
  const Model with_intercept = to_model(solver);
  require(stored.store.fits == in.fits && stored.store.size == in.rows.size && with_intercept.size() == in.rows.size &&
              with_intercept.intercept,
          "the triangles and their rows differ");
  Optional rho, log_size;
  std::optional<Operand> times;
  if (!correlation.is_none()) {
    rho = field<"rho", Contiguous<double>>(correlation);
    log_size = field<"log_size", Contiguous<double>>(correlation);
    times = to_row_values(field<"times", std::optional<py::array>>(correlation), in.rows);
  }
  NamedArrays arrays(shape_of(in.residual_norm));
  const ResidualTests tests{.design = stored.store,
                            .solver = with_intercept,
                            .correlation = {in.per_fit(rho), in.per_fit(log_size), times ? &*times : nullptr},
                            .durbin_watson = arrays.add<"durbin_watson">(),
                            .breusch_pagan = arrays.add<"breusch_pagan">(),
                            .breusch_pagan_df = arrays.add<"breusch_pagan_df">(),
                            .skew = arrays.add<"skew">(),
                            .kurtosis = arrays.add<"kurtosis">()};
  run_second_pass(threads, [&](Job& job) { residual_tests(in.rows, in.model, tests, job); });
  return arrays.all;
}

}  // namespace

void bind_second_pass(py::module_& module) {
  module.def("residuals", &write_residuals, "rows"_a, "model"_a, py::kw_only(), "fitted"_a, "out"_a, "threads"_a);
  module.def("predict", &write_predictions, "rows"_a, "model"_a, py::kw_only(), "mean"_a, "spread"_a = py::none(),
             "meat"_a = py::none(), "null"_a = py::none(), "null_tolerance"_a = py::none(), "tolerance"_a = py::none(),
             "threads"_a);
  module.def("influence", &write_influence, "rows"_a, "model"_a, py::kw_only(), "out"_a, "rank"_a, "df"_a,
             "coef"_a = py::none(), "unit_se"_a = py::none(), "threads"_a);
  module.def("residual_tests", &test_residuals, "rows"_a, "model"_a, py::kw_only(), "design"_a, "solver"_a,
             "correlation"_a, "threads"_a);
  module.def("sandwich", &robust_errors, "rows"_a, "model"_a, py::kw_only(), "kind"_a, "df"_a, "classical_se"_a,
             "lags"_a = py::none(), "threads"_a);
}

}  // namespace manyfit::bindings
