#include "estimators/clustered/clustered.hpp"

#include "bindings/common.hpp"

namespace manyfit::bindings {
namespace {

// `start` is (intercept, coef, status) of least squares, and `further` counts the columns between X and y.
struct FixedArrays {
  FixedArrays(const Rows& rows, const py::tuple& start, Index further) : arrays(rows), coef(start[1]) {
    const Contiguous<std::uint16_t> status(start[2]);
    const bool intercept = start[0].cast<bool>();
    const Index p = rows.size - 2 - further, k = p + intercept;
    require(p >= 0 && coef.size() == rows.fits() * k && status.size() == rows.fits(), "the fits and their rows differ");
    out = {intercept,
           p,
           coef.data(),
           arrays.add<std::uint16_t>("status"),
           arrays.filled("coef", kNaN, {k}),
           arrays.filled("se", kNaN, {k}),
           arrays.filled("root", kNaN, {k, k}),
           arrays.filled("rss", kNaN)};
    std::copy_n(status.data(), status.size(), out.status);
  }

  NamedArrays arrays;
  Contiguous<double> coef;
  FixedEffects out;
};

// Each factor is its number of levels, and the term of each of its effects.
py::dict mixed(const py::tuple& row_source, const py::tuple& start,
               const std::vector<std::pair<Index, std::vector<Index>>>& factors, bool reml, int threads,
               py::handle progress) {
  const Rows rows = to_rows(row_source);
  Index further = 0;
  for (const auto& factor : factors) further += 1 + std::ssize(factor.second);
  require(!factors.empty(), "there is no factor");
  FixedArrays fixed(rows, start, further);
  NamedArrays& arrays = fixed.arrays;
  MixedModel model{reml,
                   {},
                   arrays.filled("df", kNaN, {fixed.out.coefficients()}),
                   arrays.filled("sigma", kNaN),
                   arrays.filled("loglik", kNaN)};
  for (const auto& [levels, terms] : factors) {
    const std::string number = std::to_string(model.factors.size());
    const Index q = std::ssize(terms);
    model.factors.push_back({levels, terms, arrays.filled("cov" + number, kNaN, {q, q}),
                             arrays.filled("blups" + number, kNaN, {levels, q})});
  }
  run_job(threads, progress, [&](Job& job) { mixed_models(rows, fixed.out, model, job); });
  return arrays.all;
}

py::dict gee(const py::tuple& row_source, const py::tuple& start, int correlation, int errors, Index clusters,
             Index longest, const Optional& given, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  FixedArrays fixed(rows, start, 1);
  NamedArrays& arrays = fixed.arrays;
  const WorkingModel model{static_cast<WorkingModel::Correlation>(correlation),
                           static_cast<WorkingModel::Errors>(errors),
                           clusters,
                           longest,
                           data_or_null(given, longest * longest),
                           correlation == WorkingModel::kUnstructured
                               ? arrays.filled("estimate", kNaN, {longest, longest})
                               : arrays.filled("estimate", kNaN),
                           arrays.filled("sigma", kNaN),
                           arrays.filled("clusters", 0.0),
                           arrays.filled("largest", 0.0)};
  run_job(threads, progress, [&](Job& job) { estimating_equations(rows, fixed.out, model, job); });
  return arrays.all;
}

}  // namespace

void bind_clustered(py::module_& module) {
  module.def("mixed_models", &mixed);
  module.def("estimating_equations", &gee);
}

}  // namespace manyfit::bindings
