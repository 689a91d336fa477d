// What every binding does: make views, allocate, drop the GIL and call once. Arguments, the fields of structures and
// results all go by name; python/manyfit/_native declares the same names.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "bindings/gil.hpp"
#include "estimators/least_squares.hpp"
#include "layouts/rows.hpp"
#include "layouts/sparse.hpp"
#include "runtime/job.hpp"
#include "triangle/model.hpp"
#include "triangle/store.hpp"

namespace manyfit::bindings {

namespace py = pybind11;
using namespace py::literals;

using Shape = std::vector<Index>;
template <class T>
using Contiguous = py::array_t<T, py::array::c_style | py::array::forcecast>;

// The Python layer has checked the user's input. This guards memory against arrays reshaped since.
inline void require(bool condition, const char* what) {
  if (!condition) throw py::value_error(std::string("the arrays no longer fit together: ") + what);
}

using Optional = std::optional<Contiguous<double>>;

inline const double* data_or_null(const Optional& array, Index size) {
  require(!array || array->size() == size, "the sizes differ");
  return array ? array->data() : nullptr;
}

inline Shape shape_of(const py::array& array) { return {array.shape(), array.shape() + array.ndim()}; }

// Uninitialised, in C order.
py::object new_array(py::dtype type, const Shape& leading, std::initializer_list<Index> trailing);

template <class T>
py::array_t<T> allocate(const Shape& leading, std::initializer_list<Index> trailing = {}) {
  return py::reinterpret_steal<py::array_t<T>>(new_array(py::dtype::of<T>(), leading, trailing).release());
}

template <class T>
py::array_t<T> to_array(const std::vector<T>& values) {
  return py::array_t<T>(std::ssize(values), values.data());
}

// A string literal as a template argument.
template <std::size_t N>
struct Name {
  constexpr Name(const char (&literal)[N]) { std::copy_n(literal, N, text); }
  char text[N];
};

// The Python string, made once: making it for each call would show in the time of a small fit.
template <Name name>
py::handle interned() {
  static const py::handle string = PyUnicode_InternFromString(name.text);
  return string;
}

template <Name name, class T = py::object>
T field(py::handle structure) {
  return py::getattr(structure, interned<name>()).template cast<T>();
}

inline Shape shape_of(const Rows& rows) {
  Shape shape = rows.batch_shape;
  if (rows.groups.count) shape.insert(shape.begin(), rows.groups.size);
  return shape;
}

// New arrays for the results, by name. Each has `shape` first, and then its own trailing axes.
class NamedArrays {
 public:
  explicit NamedArrays(Shape shape) : shape_(std::move(shape)) {}

  template <Name name, class T = double>
  T* add(std::initializer_list<Index> trailing = {}) {
    auto array = allocate<T>(shape_, trailing);
    set<name>(array);
    return array.mutable_data();
  }

  // Null unless the name is `wanted`.
  template <Name name>
  double* add_if(const std::vector<std::string>& wanted, std::initializer_list<Index> trailing = {}) {
    return std::ranges::count(wanted, name.text) ? add<name>(trailing) : nullptr;
  }

  template <Name name, class T>
  T* filled(T value, std::initializer_list<Index> trailing = {}) {
    auto array = allocate<T>(shape_, trailing);
    set<name>(array);
    std::fill_n(array.mutable_data(), array.size(), value);
    return array.mutable_data();
  }

  template <Name name, class T>
  void set(const T& value) {
    all[interned<name>()] = value;
  }

  py::dict all;

 private:
  Shape shape_;
};

// Calls body(job) without the GIL, stopping for Ctrl-C and reporting to `progress` unless that is None.
template <class Body>
auto run_job(int threads, py::handle progress, Body&& body) {
  ReleasedGil released;
  Job job(threads, [&released, progress](double fraction) { released.poll(progress, fraction); });
  return body(job);
}

// A view of an array shaped (batch..., rows) or (batch..., rows, columns), broadcast over the batch.
Operand to_operand(const py::array& array, const Shape& batch_shape, Index rows, bool has_columns);

// A view of a manyfit._native.rows.Rows, which must outlive it.
Rows to_rows(py::handle rows);

// A view of an array with a value for each of those rows, in all fits or in each.
std::optional<Operand> to_row_values(const std::optional<py::array>& array, const Rows& rows);

// A view of a manyfit._problem.sparse.SparseColumns, which must outlive it.
SparseMatrix to_sparse(py::handle columns);

Estimates add_estimates(NamedArrays& arrays, Index k);

Groups to_groups(py::handle groups);
Times to_times(py::handle times, Index rows);

// From a manyfit._native.structures.Model.
Model to_model(py::handle model);

// A view of a manyfit._solve.triangles.Triangles.
struct StoredTriangles {
  explicit StoredTriangles(py::handle triangles);

  Contiguous<double> design, response;
  Contiguous<std::int64_t> nobs;
  std::optional<Contiguous<std::int64_t>> design_of;
  TriangleStore store;
};

// A view of a manyfit._problem.arrow.ArrowColumn, which must outlive it.
const ArrowColumn& to_arrow(py::handle column);

void bind_accumulate(py::module_& module);
void bind_arrays(py::module_& module);
void bind_arrow(py::module_& module);
void bind_clustered(py::module_& module);
void bind_columns(py::module_& module);
void bind_enumerations(py::module_& module);
void bind_grouping(py::module_& module);
void bind_inference(py::module_& module);
void bind_layouts(py::module_& module);
void bind_least_squares(py::module_& module);
void bind_linalg(py::module_& module);
void bind_penalized(py::module_& module);
void bind_second_pass(py::module_& module);
void bind_serial(py::module_& module);
void bind_special(py::module_& module);

}  // namespace manyfit::bindings
