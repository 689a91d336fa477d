#include "bindings/common.hpp"
#include "linalg/batched.hpp"

namespace manyfit::bindings {
namespace {

using Input = const Contiguous<double>&;

// Each array is (count, rows, columns).
Matrices to_matrices(Input array) {
  require(array.ndim() == 3, "a batch of matrices has three axes");
  return {array.data(), array.shape(0), array.shape(1), array.shape(2)};
}

// Gives the results, or else the `fault` of the first `matrix` that has one.
template <class Body>
py::dict run_linalg(const NamedArrays& results, int threads, Body&& body) {
  try {
    run_job(threads, py::none(), body);
  } catch (const MatrixFault& fault) {
    return py::dict("fault"_a = fault.kind, "matrix"_a = fault.matrix);
  }
  return results.all;
}

py::dict qr_of(Input array, bool pivoting, Index q_columns, Index r_rows, int threads) {
  const Matrices a = to_matrices(array);
  NamedArrays results({a.count});
  double* q = results.add<"q">({a.rows, q_columns});
  double* r = results.add<"r">({r_rows, a.columns});
  double* order = results.add<"order">({a.columns});
  return run_linalg(results, threads, [&](Job& job) {
    batched_qr(a, pivoting, q_columns, r_rows, q_columns > 0 ? q : nullptr, r, order, job);
  });
}

py::dict cholesky_of(Input array, int threads) {
  const Matrices a = to_matrices(array);
  require(a.rows == a.columns, "a matrix is not square");
  NamedArrays results({a.count});
  double* lower = results.add<"lower">({a.rows, a.rows});
  return run_linalg(results, threads, [&](Job& job) { batched_cholesky(a, lower, job); });
}

py::dict svd_of(Input array, int threads) {
  const Matrices a = to_matrices(array);
  const Index m = std::min(a.rows, a.columns);
  NamedArrays results({a.count});
  double* u = results.add<"u">({a.rows, m});
  double* s = results.add<"s">({m});
  double* vt = results.add<"vt">({m, a.columns});
  return run_linalg(results, threads, [&](Job& job) { batched_svd(a, u, s, vt, job); });
}

py::dict pinv_of(Input array, double cutoff, int threads) {
  const Matrices a = to_matrices(array);
  NamedArrays results({a.count});
  double* inverse = results.add<"inverse">({a.columns, a.rows});
  return run_linalg(results, threads, [&](Job& job) { batched_pinv(a, cutoff, inverse, job); });
}

py::dict lstsq_of(Input array, Input targets, double cutoff, int threads) {
  const Matrices a = to_matrices(array), b = to_matrices(targets);
  require(a.count == b.count && a.rows == b.rows, "A and b differ");
  NamedArrays results({a.count});
  double* x = results.add<"x">({a.columns, b.columns});
  double* rss = results.add<"rss">({b.columns});
  auto* rank = results.add<"rank", std::int64_t>();
  return run_linalg(results, threads, [&](Job& job) { batched_lstsq(a, b, cutoff, x, rss, rank, job); });
}

py::dict whitened_by(Input covariance, Input array, int threads) {
  const Matrices a = to_matrices(array);
  require(covariance.size() == a.rows * a.rows && a.columns > 0, "the covariance and the rows differ");
  NamedArrays results({a.count});
  double* whitened = results.add<"whitened">({a.rows, a.columns});
  double* log_determinant = results.add<"log_determinant">();
  return run_linalg(results, threads,
                    [&](Job& job) { batched_whiten(covariance.data(), a, whitened, log_determinant, job); });
}

py::dict updated_inverse(Input array, Input u, Input v, int threads) {
  const Matrices a = to_matrices(array);
  require(a.rows == a.columns && u.size() == a.count * a.rows && v.size() == u.size(), "A_inv, u and v differ");
  NamedArrays results({a.count});
  double* updated = results.add<"inverse">({a.rows, a.rows});
  return run_linalg(results, threads, [&](Job& job) { batched_sherman_morrison(a, u.data(), v.data(), updated, job); });
}

}  // namespace

void bind_linalg(py::module_& module) {
  module.def("qr", &qr_of, "a"_a, py::kw_only(), "pivoting"_a, "q_columns"_a, "r_rows"_a, "threads"_a);
  module.def("cholesky", &cholesky_of, "a"_a, py::kw_only(), "threads"_a);
  module.def("svd", &svd_of, "a"_a, py::kw_only(), "threads"_a);
  module.def("pinv", &pinv_of, "a"_a, py::kw_only(), "cutoff"_a, "threads"_a);
  module.def("lstsq", &lstsq_of, "a"_a, "b"_a, py::kw_only(), "cutoff"_a, "threads"_a);
  module.def("whiten", &whitened_by, "covariance"_a, "data"_a, py::kw_only(), "threads"_a);
  module.def("sherman_morrison", &updated_inverse, "inverse"_a, "u"_a, "v"_a, py::kw_only(), "threads"_a);
}

}  // namespace manyfit::bindings
