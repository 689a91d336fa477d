#include "bindings/common.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace manyfit::bindings;
  module.def("default_threads", &manyfit::default_threads);
  bind_arrow(module);
  bind_grouping(module);
  bind_layouts(module);
  bind_least_squares(module);
  bind_linalg(module);
  bind_second_pass(module);
  bind_special(module);
}
