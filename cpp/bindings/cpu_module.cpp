// Runs on any processor, and says which build of the core may be imported.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "runtime/cpu.hpp"

PYBIND11_MODULE(_cpu, module) { module.def("supported_levels", &manyfit::supported_levels); }
