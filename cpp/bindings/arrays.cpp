// New arrays, through NumPy's C interface: pybind11's constructor makes several vectors, which is much of the time of
// a small fit. Large ones get their memory from a Recycler, by way of a memory handler (NEP 49), so that they own it
// as any array does.
#include <numeric>

#include "bindings/common.hpp"
#include "runtime/recycler.hpp"

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#include <numpy/ndarrayobject.h>

namespace manyfit::bindings {
namespace {

py::object checked(PyObject* made) {
  if (!made) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(made);
}

// NumPy calls it with the GIL held. It is never destroyed, since arrays may outlive the module.
PyObject* recycling_handler() {
  static Recycler* const recycler = new Recycler;
  static PyDataMem_Handler handler{
      "manyfit",
      1,
      {.ctx = nullptr,
       .malloc = [](void*, std::size_t bytes) { return recycler->allocate(bytes); },
       .calloc = [](void*, std::size_t count, std::size_t size) { return Recycler::zeros(count, size); },
       .realloc = [](void*, void* memory, std::size_t bytes) { return Recycler::resize(memory, bytes); },
       .free = [](void*, void* memory, std::size_t bytes) { recycler->release(memory, bytes); }}};
  static PyObject* const capsule = checked(PyCapsule_New(&handler, "mem_handler", nullptr)).release().ptr();
  return capsule;
}

}  // namespace

py::object new_array(py::dtype type, const Shape& leading, std::initializer_list<Index> trailing) {
  require(leading.size() + trailing.size() <= NPY_MAXDIMS, "a result has too many axes");
  npy_intp shape[NPY_MAXDIMS];
  const auto end = std::ranges::copy(trailing, std::ranges::copy(leading, shape).out).out;
  const auto make = [&] {
    return checked(PyArray_NewFromDescr(&PyArray_Type, reinterpret_cast<PyArray_Descr*>(type.release().ptr()),
                                        static_cast<int>(end - shape), shape, nullptr, nullptr, 0, nullptr));
  };
  const double bytes = std::accumulate(shape, end, static_cast<double>(type.itemsize()), std::multiplies<double>());
  if (bytes < Recycler::kLeastBytes) return make();

  const py::object usual = checked(PyDataMem_SetHandler(recycling_handler()));
  py::object array;
  try {
    array = make();
  } catch (...) {
    checked(PyDataMem_SetHandler(usual.ptr()));
    throw;
  }
  checked(PyDataMem_SetHandler(usual.ptr()));
  return array;
}

void bind_arrays(py::module_& module) {
  if (PyArray_ImportNumPyAPI() < 0) throw py::error_already_set();
  // pybind11 finds NumPy on first use, and takes the GIL for that in a way that is not safe during Python's exit.
  py::dtype::of<double>();
  // For the results that Python lays out and the core fills.
  module.def("empty", [](const Shape& shape) { return allocate<double>(shape); }, "shape"_a);
}

}  // namespace manyfit::bindings
