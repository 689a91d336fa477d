#include "bindings/common.hpp"
#include "special/tails.hpp"

namespace manyfit::bindings {

void bind_special(py::module_& module) {
  module.def(
      "tail_areas",
      [](const Contiguous<double>& statistic, const Optional& divisor, const Optional& df_num,
         const Contiguous<double>& df_den, bool log10, int threads) {
        const Index fits = df_den.size(), per_fit = fits > 0 ? statistic.size() / fits : 0;
        require(statistic.size() == fits * per_fit, "degrees of freedom");
        const TailProblem problem{statistic.data(),
                                  data_or_null(divisor, statistic.size()),
                                  data_or_null(df_num, fits),
                                  df_den.data(),
                                  fits,
                                  per_fit,
                                  log10};
        auto areas = allocate<double>(shape_of(statistic));
        double* out = areas.mutable_data();
        run_job(threads, py::none(), [&](Job& job) { tail_areas(problem, out, job); });
        return areas;
      },
      "statistic"_a, py::kw_only(), "divisor"_a = py::none(), "df_num"_a = py::none(), "df_den"_a, "log10"_a = false,
      "threads"_a);
}

}  // namespace manyfit::bindings
