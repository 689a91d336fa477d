#include "bindings/common.hpp"
#include "linalg/thresholds.hpp"
#include "runtime/thread_count.hpp"

// threadpoolctl knows a library by a symbol that it exports.
extern "C" __attribute__((visibility("default"))) int manyfit_is_loaded() { return 1; }

PYBIND11_MODULE(_core, module) {
  using namespace manyfit::bindings;
  module.def("default_threads", &manyfit::default_threads, py::kw_only(), "strict"_a = true);
  module.def("set_default_threads", &manyfit::set_default_threads, "count"_a);
  module.def("set_processor_quota", &manyfit::set_processor_quota, "count"_a);
  module.attr("LEAST_RESIDUAL_WEIGHT") = manyfit::kLeastResidualWeight;
  // These two first: the others make arrays, and their signatures name the enumerations.
  bind_arrays(module);
  bind_enumerations(module);
  bind_accumulate(module);
  bind_arrow(module);
  bind_clustered(module);
  bind_columns(module);
  bind_grouping(module);
  bind_inference(module);
  bind_layouts(module);
  bind_least_squares(module);
  bind_linalg(module);
  bind_penalized(module);
  bind_second_pass(module);
  bind_serial(module);
  bind_special(module);
}
