#include "estimators/least_squares.hpp"

#include <sys/mman.h>

#include "bindings/common.hpp"
#include "estimators/details.hpp"
#include "layouts/shared/responses.hpp"

namespace manyfit::bindings {
namespace {

// Address space for `rows` x `width` doubles, which takes memory only where it is written.
class Reserved {
 public:
  Reserved(Index rows, Index width) : width_(width), bytes_(8 * static_cast<std::size_t>(rows * width)) {
    data_ = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (data_ == MAP_FAILED) throw std::bad_alloc();
#if defined(MADV_HUGEPAGE)
    constexpr std::size_t kSmall = 2 << 20;
    if (bytes_ > kSmall) madvise(static_cast<char*>(data_) + kSmall, bytes_ - kSmall, MADV_HUGEPAGE);
#endif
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

struct EstimateArrays {
  py::array_t<double> coef, se, residual_norm;
  py::array_t<std::int32_t> rank;
  py::array_t<std::uint16_t> status;
  py::array_t<bool> refined;
  Estimates out;

  EstimateArrays(const Shape& shape, Index k)
      : coef(allocate<double>(shape, {k})),
        se(allocate<double>(shape, {k})),
        residual_norm(shape),
        rank(shape),
        status(shape),
        refined(shape),
        out{coef.mutable_data(), se.mutable_data(),     residual_norm.mutable_data(),
            rank.mutable_data(), status.mutable_data(), refined.mutable_data()} {}

  py::tuple with(py::handle design, py::handle response, py::handle nobs, py::handle design_of) const {
    return py::make_tuple(design, response, nobs, coef, se, residual_norm, rank, status, refined, design_of);
  }
};

// Gives the fields of a manyfit._solution.Estimates, and the union of the statuses.
py::tuple fit(const py::tuple& row_source, const py::tuple& model_source, const Shape& shape, int threads,
              py::handle progress) {
  const Rows rows = to_rows(row_source);
  const Model model = to_model(model_source);
  const Index k = model.coefficients(), width = TriangleStore::design_width(rows.size);
  auto response = allocate<double>(shape, {TriangleStore::response_width(rows.size)});
  auto nobs = allocate<std::int64_t>(shape);
  const EstimateArrays arrays(shape, k);
  require(nobs.size() == rows.fits() && model.size() == rows.size, "the model and its rows differ");

  TriangleStore store{rows.fits(), rows.size, nullptr, response.mutable_data(), nobs.mutable_data()};
  py::object design, design_of = py::none();
  std::unique_ptr<Reserved> reserved;
  std::atomic<Index> designs{1};
  if (shares_design(rows, model.method)) {
    reserved = std::make_unique<Reserved>(rows.fits() + 1, width);
    auto places = allocate<std::int64_t>(shape);
    store.design = reserved->data();
    store.design_of = places.mutable_data();
    store.designs = &designs;
    design_of = places;
  } else {
    auto table = allocate<double>(shape, {width});
    store.design = table.mutable_data();
    design = table;
  }
  const unsigned statuses =
      run_job(threads, progress, [&](Job& job) { return least_squares(rows, model, store, arrays.out, job); });
  if (reserved) design = Reserved::first_rows(std::move(reserved), designs);
  return py::make_tuple(arrays.with(design, response, nobs, design_of), statuses);
}

// The same, from (design, response, nobs).
py::tuple solve_stored(const py::tuple& triangles, const py::tuple& model_source, int threads) {
  const StoredTriangles stored(triangles);
  const Model model = to_model(model_source);
  require(model.size() == stored.store.size, "the model and its triangles differ");
  const EstimateArrays arrays(shape_of(stored.nobs), model.coefficients());
  const unsigned statuses =
      run_job(threads, py::none(), [&](Job& job) { return least_squares(stored.store, model, arrays.out, job); });
  return py::make_tuple(arrays.with(stored.design, stored.response, stored.nobs, py::none()), statuses);
}

// Gives a dict with a tuple of arrays for each part named.
py::dict details(const std::vector<std::string>& parts, const py::tuple& estimates, const py::tuple& model_source,
                 const std::optional<std::vector<Index>>& columns, int threads) {
  const StoredTriangles stored(estimates);
  const Contiguous<double> coef(estimates[3]);
  const Model model = to_model(model_source);
  const Index k = model.coefficients(), p = model.size() - 2;
  require(model.size() == (columns ? std::ssize(*columns) : stored.store.size), "the model and its triangles differ");
  Details out{};
  out.columns = columns.value_or(std::vector<Index>{});
  out.coef = coef.data();
  const auto add = [&]<class T>(T*& pointer, std::initializer_list<Index> trailing = {}) {
    auto array = allocate<T>(shape_of(stored.nobs), trailing);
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
  run_job(threads, py::none(), [&](Job& job) { solution_details(stored.store, model, out, job); });
  return results;
}

}  // namespace

void bind_least_squares(py::module_& module) {
  module.def("least_squares", &fit);
  module.def("shares_design", [](const py::tuple& rows, const py::tuple& model) {
    return shares_design(to_rows(rows), to_model(model).method);
  });
  module.def("solve_triangles", &solve_stored);
  module.def("solution_details", &details);
}

}  // namespace manyfit::bindings
