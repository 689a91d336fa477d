#include "bindings/common.hpp"
#include "special/tails.hpp"

namespace manyfit::bindings {
namespace {

// The array has the first few of the statistics' axes.
RepeatedDf repeated_over(const Contiguous<double>& df, Index statistics) {
  const Index repeats = df.size() > 0 ? statistics / df.size() : 0;
  require(statistics == df.size() * repeats, "degrees of freedom");
  return {df.data(), repeats};
}

py::array areas_of(const Contiguous<double>& statistic, const Optional& divisor, const Optional& df_num,
                   const Contiguous<double>& df_den, bool log10, int threads) {
  const Index size = statistic.size();
  const TailProblem problem{.size = size,
                            .statistic = statistic.data(),
                            .divisor = data_or_null(divisor, size),
                            .df_num = df_num ? repeated_over(*df_num, size) : RepeatedDf{},
                            .df_den = repeated_over(df_den, size),
                            .log10 = log10};
  auto areas = allocate<double>(shape_of(statistic));
  double* out = areas.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { tail_areas(problem, out, job); });
  return areas;
}

py::array quantiles_of(const Contiguous<double>& df, double level, int threads) {
  auto quantiles = allocate<double>(shape_of(df));
  double* out = quantiles.mutable_data();
  run_job(threads, py::none(), [&](Job& job) { t_quantiles(df.data(), df.size(), level, out, job); });
  return quantiles;
}

}  // namespace

void bind_special(py::module_& module) {
  module.def("tail_areas", &areas_of, "statistic"_a, py::kw_only(), "divisor"_a = py::none(), "df_num"_a = py::none(),
             "df_den"_a, "log10"_a = false, "threads"_a);
  module.def("t_quantiles", &quantiles_of, "df"_a, py::kw_only(), "level"_a, "threads"_a);
}

}  // namespace manyfit::bindings
