#include "bindings/common.hpp"
#include "rows/influence.hpp"
#include "rows/predict.hpp"
#include "rows/residuals.hpp"
#include "rows/sandwich.hpp"

namespace manyfit::bindings {
namespace {

// Views of a manyfit._input.rows.Rows and a manyfit._solution.FittedModel.
struct Inputs {
  Rows rows;
  Contiguous<double> origin, coef, residual_norm;
  std::optional<Contiguous<std::int64_t>> nobs;
  Optional root_values;
  FittedModel model;
  GramRoot root;
  Index fits, k;

  Inputs(const py::tuple& row_source, const py::tuple& source)
      : rows(to_rows(row_source)),
        origin(source[0]),
        coef(source[1]),
        residual_norm(source[2]),
        nobs(source[3].cast<decltype(nobs)>()),
        root_values(source[4].cast<Optional>()),
        model{origin.data(), coef.data(), residual_norm.data(), nobs ? nobs->data() : nullptr},
        root{nullptr, source[5].cast<bool>(), source[6].cast<bool>()},
        fits(rows.fits()),
        k(rows.size - 2 + root.intercept) {
    const Index entries = fits * (rows.size - 1);
    require(origin.size() == entries && coef.size() == entries && residual_norm.size() == fits &&
                (!nobs || nobs->size() == fits),
            "the fits and their rows differ");
    root.root = per_fit(root_values, k * k);
  }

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
        "the data have changed since the fit: their residuals no longer give its rss. Results by row read "
        "the "
        "original arrays again, so fit a copy if you will write to them");
  }
}

using Output = py::array;  // array_t would convert another type, and the writes would be lost

void write_residuals(const py::tuple& rows, const py::tuple& model, bool fitted, const Output& out, int threads) {
  const Inputs in(rows, model);
  const Operand output = in.output(out);
  run_second_pass(threads, [&](Job& job) { residuals(in.rows, in.model, fitted, output, job); });
}

void write_predictions(const py::tuple& rows, const py::tuple& model, const Optional& null, const Optional& slack,
                       const std::vector<double>& tolerance, const Optional& meat, const Output& mean,
                       const std::optional<Output>& spread, int threads) {
  const Inputs in(rows, model);
  const Operand mean_out = in.output(mean), spread_out = in.output(spread.value_or(mean));
  const Prediction prediction{in.root,          in.per_fit(null, in.k * in.k),  in.per_fit(slack, in.k),
                              tolerance.data(), spread ? &spread_out : nullptr, in.per_fit(meat, in.k * in.k),
                              &mean_out};
  run_second_pass(threads, [&](Job& job) { predict(in.rows, in.model, prediction, job); });
}

// Returns PRESS.
Output write_influence(const py::tuple& rows, const py::tuple& model, const Optional& rank, const Optional& df,
                       const Optional& coef, const Optional& unit_se, const std::vector<std::optional<Output>>& outputs,
                       int threads) {
  const Inputs in(rows, model);
  auto press = allocate<double>(shape_of(in.residual_norm));
  Influence wanted{in.root, in.per_fit(rank),    in.per_fit(df), in.per_fit(coef, in.k), in.per_fit(unit_se, in.k),
                   {},      press.mutable_data()};
  for (int measure = 0; measure < Influence::kMeasures; ++measure) {
    if (outputs.at(measure)) wanted.out[measure] = in.output(*outputs[measure], measure >= Influence::kLooCoef);
  }
  run_second_pass(threads, [&](Job& job) { influence(in.rows, in.model, wanted, job); });
  return press;
}

py::tuple robust_errors(const py::tuple& rows, const py::tuple& model, int kind, const Optional& df,
                        const Optional& classical_se, const std::vector<Contiguous<std::int32_t>>& labels, Index lags,
                        int threads) {
  const Inputs in(rows, model);
  const Shape shape = shape_of(in.residual_norm);
  auto meat = allocate<double>(shape, {in.k, in.k}), se = allocate<double>(shape, {in.k}),
       clusters = allocate<double>(shape);
  Sandwich wanted{static_cast<Sandwich::Kind>(kind),
                  in.root,
                  in.per_fit(df),
                  in.per_fit(classical_se, in.k),
                  {},
                  lags,
                  meat.mutable_data(),
                  se.mutable_data(),
                  clusters.mutable_data()};
  for (const auto& codes : labels) {
    require(codes.size() == in.rows.rows && labels.size() <= 3, "the clusters and the rows differ");
    wanted.codes.push_back(codes.data());
  }
  run_second_pass(threads, [&](Job& job) { sandwich(in.rows, in.model, wanted, job); });
  return py::make_tuple(meat, se, clusters);
}

}  // namespace

void bind_second_pass(py::module_& module) {
  module.def("residuals", &write_residuals);
  module.def("predict", &write_predictions);
  module.def("influence", &write_influence);
  module.def("sandwich", &robust_errors);
}

}  // namespace manyfit::bindings
