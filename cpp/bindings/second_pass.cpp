#include "bindings/common.hpp"
#include "rows/predict.hpp"
#include "rows/residuals.hpp"

namespace manyfit::bindings {
namespace {

// A view of a manyfit._solution.FittedModel.
class FittedArrays {
 public:
  FittedArrays(const py::tuple& source, const Rows& rows)
      : origin_(source[0]), coef_(source[1]), residual_norm_(source[2]), nobs_(source[3]) {
    const Index fits = rows.fits(), entries = fits * (rows.size - 1);
    require(
        origin_.size() == entries && coef_.size() == entries && residual_norm_.size() == fits && nobs_.size() == fits,
        "the fits and their rows differ");
  }
  FittedModel view() const { return {origin_.data(), coef_.data(), residual_norm_.data(), nobs_.data()}; }

 private:
  Contiguous<double> origin_, coef_, residual_norm_;
  Contiguous<std::int64_t> nobs_;
};

Operand to_output(const py::array_t<double>& out, const Rows& rows, bool has_columns = false) {
  require(out.writeable(), "an output is read-only");
  return to_operand(out, rows.batch_shape, rows.rows, has_columns);
}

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

}  // namespace

void bind_second_pass(py::module_& module) {
  module.def("residuals", [](const py::tuple& row_source, const py::tuple& fitted_source, bool fitted,
                             const py::array_t<double>& out, int threads) {
    const Rows rows = to_rows(row_source);
    const FittedArrays arrays(fitted_source, rows);
    const FittedModel model = arrays.view();
    const Operand output = to_output(out, rows);
    run_second_pass(threads, [&](Job& job) { residuals(rows, model, fitted, output, job); });
  });

  module.def("predict",
             [](const py::tuple& row_source, const py::tuple& fitted_source, bool intercept, const Optional& root,
                const Optional& null, const Optional& slack, const std::vector<double>& tolerance, const Optional& meat,
                const py::array_t<double>& mean, const std::optional<py::array_t<double>>& spread, int threads) {
               const Rows rows = to_rows(row_source);
               const FittedArrays arrays(fitted_source, rows);
               const FittedModel model = arrays.view();
               const Index k = rows.size - 2 + intercept;
               const Operand mean_out = to_output(mean, rows), spread_out = to_output(spread.value_or(mean), rows);
               const Prediction prediction{{data_or_null(root, rows.fits() * k * k), intercept, false},
                                           data_or_null(null, rows.fits() * k * k),
                                           data_or_null(slack, rows.fits() * k),
                                           tolerance.data(),
                                           spread ? &spread_out : nullptr,
                                           data_or_null(meat, rows.fits() * k * k),
                                           &mean_out};
               run_second_pass(threads, [&](Job& job) { predict(rows, model, prediction, job); });
             });
}

}  // namespace manyfit::bindings
