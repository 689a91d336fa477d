#include "estimators/least_squares.hpp"

#include <sys/mman.h>

#include "bindings/common.hpp"
#include "estimators/details.hpp"
#include "layouts/shared/responses.hpp"
#include "runtime/pages.hpp"

namespace manyfit::bindings {
namespace {

// Address space for `rows` x `width` doubles, which takes memory only where it is written.
class Reserved {
 public:
  Reserved(Index rows, Index width) : width_(width), bytes_(8 * static_cast<std::size_t>(rows * width)) {
    data_ = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (data_ == MAP_FAILED) throw std::bad_alloc();
    // The start stays in small pages, so that a few rows take little memory.
    if (bytes_ > kHugePageBytes) advise_huge_pages(static_cast<char*>(data_) + kHugePageBytes, bytes_ - kHugePageBytes);
  }
  Reserved(const Reserved&) = delete;
  ~Reserved() { munmap(data_, bytes_); }

  double* data() const { return static_cast<double*>(data_); }

  static py::array first_rows(std::unique_ptr<Reserved> owner, Index rows) {
    const Reserved* memory = owner.get();
    const py::capsule base(owner.release(), [](void* pointer) { delete static_cast<Reserved*>(pointer); });
    return py::array_t<double>(Shape{rows, memory->width_}, memory->data(), base);
  }

 private:
  Index width_;
  std::size_t bytes_;
  void* data_;
};

// Gives the fields of the triangles and of the estimates, and in `flags` the union of the statuses.
py::dict fit(py::handle row_source, py::handle model_source, int threads, py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  require(model.size() == rows.size, "the model and its rows differ");
  NamedArrays arrays(shape_of(rows));
  const Estimates out = add_estimates(arrays, model.coefficients());
  TriangleStore store{rows.fits(), rows.size, nullptr,
                      arrays.add<"response">({TriangleStore::response_width(rows.size)}),
                      arrays.add<"nobs", std::int64_t>()};
  const Index width = TriangleStore::design_width(rows.size);
  std::unique_ptr<Reserved> reserved;
  std::atomic<Index> designs{1};
  if (shares_design(rows, model.method)) {
    reserved = std::make_unique<Reserved>(rows.fits() + 1, width);
    store.design = reserved->data();
    store.design_of = arrays.add<"design_of", std::int64_t>();
    store.designs = &designs;
  } else {
    store.design = arrays.add<"design">({width});
    arrays.set<"design_of">(py::none());
  }
  arrays.set<"flags">(
      run_job(threads, progress, [&](Job& job) { return least_squares(rows, model, &store, out, job); }));
  if (reserved) arrays.set<"design">(Reserved::first_rows(std::move(reserved), designs));
  return arrays.all;
}

// Gives the `wanted` members of a classical fit, its `nobs` and `status`, and the union of those in `flags`.
py::dict fit_members(py::handle row_source, py::handle model_source, int threads, py::handle progress,
                     const std::vector<std::string>& wanted) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  require(model.size() == rows.size, "the model and its rows differ");
  NamedArrays arrays(shape_of(rows));
  const Index k = model.coefficients();
  const Buffer<bool> refined(rows.fits());
  const Estimates out{.coef = arrays.add_if<"coef">(wanted, {k}),
                      .se = arrays.add_if<"se">(wanted, {k}),
                      .residual_norm = nullptr,
                      .rank = nullptr,
                      .status = arrays.add<"status", std::uint16_t>(),
                      .refined = refined,
                      .nobs = arrays.add<"nobs", std::int64_t>(),
                      .members = {.t = arrays.add_if<"t">(wanted, {k}),
                                  .p = arrays.add_if<"p">(wanted, {k}),
                                  .log10p = arrays.add_if<"log10p">(wanted, {k}),
                                  .sigma = arrays.add_if<"sigma">(wanted),
                                  .rss = arrays.add_if<"rss">(wanted),
                                  .r2 = arrays.add_if<"r2">(wanted),
                                  .adj_r2 = arrays.add_if<"adj_r2">(wanted),
                                  .f = arrays.add_if<"f">(wanted),
                                  .f_p = arrays.add_if<"f_p">(wanted)}};
  arrays.set<"flags">(
      run_job(threads, progress, [&](Job& job) { return least_squares(rows, model, nullptr, out, job); }));
  return arrays.all;
}

// Gives the fields of the estimates.
py::dict solve_stored(py::handle triangles, py::handle model_source, int threads) {
  const StoredTriangles stored(triangles);
  const Model model = to_model(model_source);
  require(model.size() == stored.store.size, "the model and its triangles differ");
  NamedArrays arrays(shape_of(stored.nobs));
  const Estimates out = add_estimates(arrays, model.coefficients());
  run_job(threads, py::none(), [&](Job& job) { return least_squares(stored.store, model, out, job); });
  return arrays.all;
}

// Gives the fields of Details that are `wanted`, and those that are made with them.
py::dict details(py::handle triangles, py::handle model_source, const std::vector<std::string>& wanted,
                 const Optional& coef, const Optional& residual_norm, int threads) {
  const StoredTriangles stored(triangles);
  const Model model = to_model(model_source);
  const Index k = model.coefficients(), p = model.size() - 2;
  require(model.size() == stored.store.size, "the model and its triangles differ");
  const auto wants = [&](auto... names) { return ((std::ranges::count(wanted, names) > 0) || ...); };
  NamedArrays arrays(shape_of(stored.nobs));
  Details out{};
  if (wants("cond", "total_norm")) {
    out.cond = arrays.add<"cond">();
    out.total_norm = arrays.add<"total_norm">();
  }
  if (wants("explained_norm", "r2", "centred")) {
    require(residual_norm.has_value(), "r2 needs the residual norm");
    out.residual_norm = data_or_null(residual_norm, stored.store.fits);
    out.explained_norm = arrays.add<"explained_norm">();
    out.r2 = arrays.add<"r2">();
    out.centred = arrays.add<"centred", bool>();
  }
  if (wants("spread", "inflation")) {
    out.spread = arrays.add<"spread">({p + 1});
    out.inflation = arrays.add<"inflation">({p});
  }
  if (wants("origin", "line")) {
    require(coef.has_value(), "the line needs the coefficients");
    out.coef = data_or_null(coef, stored.store.fits * k);
    out.origin = arrays.add<"origin">({p + 1});
    out.line = arrays.add<"line">({p + 1});
  }
  if (wants("root")) out.root = arrays.add<"root">({k, k});
  if (wants("factor")) out.factor = arrays.add<"factor">({k, k});
  if (wants("null", "null_tolerance")) {
    out.null = arrays.add<"null">({k, k});
    out.null_tolerance = arrays.add<"null_tolerance">({k});
  }
  run_job(threads, py::none(), [&](Job& job) { solution_details(stored.store, model, out, job); });
  return arrays.all;
}

}  // namespace

Estimates add_estimates(NamedArrays& arrays, Index k) {
  return {arrays.add<"coef">({k}),
          arrays.add<"se">({k}),
          arrays.add<"residual_norm">(),
          arrays.add<"rank", std::int32_t>(),
          arrays.add<"status", std::uint16_t>(),
          arrays.add<"refined", bool>()};
}

void bind_least_squares(py::module_& module) {
  module.def("least_squares", &fit, "rows"_a, "model"_a, "threads"_a, "progress"_a = py::none());
  module.def("least_squares_members", &fit_members, "rows"_a, "model"_a, "threads"_a, "progress"_a, py::kw_only(),
             "wanted"_a);
  module.def(
      "shares_design", [](py::handle rows, Method method) { return shares_design(to_rows(rows), method); }, "rows"_a,
      "method"_a);
  module.def("solve_triangles", &solve_stored, "triangles"_a, "model"_a, "threads"_a);
  module.def("solution_details", &details, "triangles"_a, "model"_a, py::kw_only(), "wanted"_a, "coef"_a = py::none(),
             "residual_norm"_a = py::none(), "threads"_a);
}

}  // namespace manyfit::bindings
