// Runs on any processor, and says which build of the core may be imported. One function does not repay the
// compile time of pybind11.
#include <Python.h>

#include "runtime/cpu.hpp"

namespace {

PyObject* supported_levels(PyObject*, PyObject*) { return PyUnicode_FromString(manyfit::supported_levels()); }

PyMethodDef methods[] = {{"supported_levels", supported_levels, METH_NOARGS, nullptr}, {}};
PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__cpu() { return PyModule_Create(&definition); }
