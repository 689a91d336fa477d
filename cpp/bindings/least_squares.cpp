#include "estimators/least_squares.hpp"

#include "bindings/common.hpp"
#include "estimators/details.hpp"

namespace manyfit::bindings {
namespace {

// From a manyfit._solution.Model.
Model to_model(const py::tuple& model) {
  return {model[0].cast<bool>(), static_cast<Method>(model[1].cast<int>()), model[2].cast<std::vector<double>>(),
          model[3].cast<double>()};
}

py::tuple fit(const py::tuple& row_source, const py::tuple& model_source, const Shape& shape, int threads,
              py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  const Index k = model.coefficients();
  auto design = allocate<double>(shape, {TriangleStore::design_width(rows.size)});
  auto response = allocate<double>(shape, {TriangleStore::response_width(rows.size)});
  auto nobs = allocate<std::int64_t>(shape);
  auto coef = allocate<double>(shape, {k}), se = allocate<double>(shape, {k}), residual_norm = allocate<double>(shape);
  auto rank = allocate<std::int32_t>(shape);
  auto status = allocate<std::uint16_t>(shape);
  auto refined = allocate<bool>(shape);
  require(nobs.size() == rows.fits() && model.size() == rows.size, "the model and its rows differ");
  const TriangleStore store{rows.fits(), rows.size, design.mutable_data(), response.mutable_data(),
                            nobs.mutable_data()};
  const Estimates out{coef.mutable_data(), se.mutable_data(),     residual_norm.mutable_data(),
                      rank.mutable_data(), status.mutable_data(), refined.mutable_data()};
  const unsigned statuses =
      run_job(threads, progress, [&](Job& job) { return least_squares(rows, model, store, out, job); });
  return py::make_tuple(py::make_tuple(design, response, nobs, coef, se, residual_norm, rank, status, refined),
                        statuses);
}

// Gives a dict with a tuple of arrays for each part named.
py::dict details(const std::vector<std::string>& parts, const py::tuple& estimates, const py::tuple& model_source,
                 const std::optional<std::vector<Index>>& columns, int threads) {
  const Contiguous<double> design(estimates[0]), response(estimates[1]), coef(estimates[3]);
  const Contiguous<std::int64_t> nobs(estimates[2]);
  const Model model = to_model(model_source);
  const Index fits = nobs.size(), k = model.coefficients(), p = model.size() - 2;
  const Index size = response.shape(response.ndim() - 1) - TriangleStore::response_width(0);
  require(design.size() == fits * TriangleStore::design_width(size) &&
              model.size() == (columns ? std::ssize(*columns) : size),
          "the model and its triangles differ");
  const TriangleStore store{fits, size, const_cast<double*>(design.data()), const_cast<double*>(response.data()),
                            const_cast<std::int64_t*>(nobs.data())};
  Details out{};
  out.columns = columns.value_or(std::vector<Index>{});
  out.coef = coef.data();
  const auto add = [&]<class T>(T*& pointer, std::initializer_list<Index> trailing = {}) {
    auto array = allocate<T>(shape_of(nobs), trailing);
    pointer = array.mutable_data();
    return array;
  };
  py::dict results;
  for (const std::string& part : parts) {
    py::tuple result;
    if (part == "variation")
      result = py::make_tuple(add(out.cond), add(out.total_norm), add(out.explained_norm), add(out.centred));
    if (part == "columns") result = py::make_tuple(add(out.spread, {p + 1}), add(out.inflation, {p}));
    if (part == "line") result = py::make_tuple(add(out.origin, {p + 1}), add(out.line, {p + 1}));
    if (part == "root") result = py::make_tuple(add(out.root, {k, k}));
    if (part == "effects") result = py::make_tuple(add(out.effects, {k}));
    if (part == "factor") result = py::make_tuple(add(out.factor, {k, k}));
    if (part == "null") result = py::make_tuple(add(out.null, {k, k}), add(out.slack, {k}));
    results[part.c_str()] = result;
  }
  run_job(threads, py::none(), [&](Job& job) { solution_details(store, model, out, job); });
  return results;
}

}  // namespace

void bind_least_squares(py::module_& module) {
  module.def("least_squares", &fit);
  module.def("solution_details", &details);
}

}  // namespace manyfit::bindings
