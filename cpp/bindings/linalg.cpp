#include "bindings/common.hpp"
#include "linalg/batched.hpp"

namespace manyfit::bindings {
namespace {

// Each array is (count, rows, columns).
Matrices to_matrices(const Contiguous<double>& array) {
  require(array.ndim() == 3, "a batch of matrices has three axes");
  return {array.data(), array.shape(0), array.shape(1), array.shape(2)};
}

// Returns (results, None), or (None, (matrix, kind)) for a fault.
template <class Body, class... Arrays>
py::tuple run_linalg(int threads, Body&& body, Arrays... results) {
  const std::tuple pointers{results.mutable_data()...};
  try {
    run_job(threads, py::none(), [&](Job& job) { std::apply([&](auto... out) { body(job, out...); }, pointers); });
  } catch (const MatrixFault& fault) {
    return py::make_tuple(py::none(), py::make_tuple(fault.matrix, static_cast<int>(fault.kind)));
  }
  return py::make_tuple(py::make_tuple(results...), py::none());
}

py::array_t<double> each(const Matrices& a, std::initializer_list<Index> shape) {
  return allocate<double>({a.count}, shape);
}

}  // namespace

void bind_linalg(py::module_& module) {
  using In = const Contiguous<double>&;
  module.def("qr", [](In array, bool pivoting, Index q_columns, Index r_rows, int threads) {
    const Matrices a = to_matrices(array);
    return run_linalg(
        threads,
        [&](Job& job, double* q, double* r, double* order) {
          batched_qr(a, pivoting, q_columns, r_rows, q_columns > 0 ? q : nullptr, r, order, job);
        },
        each(a, {a.rows, q_columns}), each(a, {r_rows, a.columns}), each(a, {a.columns}));
  });
  module.def("cholesky", [](In array, int threads) {
    const Matrices a = to_matrices(array);
    require(a.rows == a.columns, "a matrix is not square");
    return run_linalg(
        threads, [&](Job& job, double* lower) { batched_cholesky(a, lower, job); }, each(a, {a.rows, a.rows}));
  });
  module.def("svd", [](In array, int threads) {
    const Matrices a = to_matrices(array);
    const Index m = std::min(a.rows, a.columns);
    return run_linalg(
        threads, [&](Job& job, double* u, double* s, double* vt) { batched_svd(a, u, s, vt, job); },
        each(a, {a.rows, m}), each(a, {m}), each(a, {m, a.columns}));
  });
  module.def("pinv", [](In array, double cutoff, int threads) {
    const Matrices a = to_matrices(array);
    return run_linalg(
        threads, [&](Job& job, double* inverse) { batched_pinv(a, cutoff, inverse, job); },
        each(a, {a.columns, a.rows}));
  });
  module.def("lstsq", [](In array, In targets, double cutoff, int threads) {
    const Matrices a = to_matrices(array), b = to_matrices(targets);
    require(a.count == b.count && a.rows == b.rows, "A and b differ");
    return run_linalg(
        threads,
        [&](Job& job, double* x, double* rss, std::int64_t* rank) { batched_lstsq(a, b, cutoff, x, rss, rank, job); },
        each(a, {a.columns, b.columns}), each(a, {b.columns}), allocate<std::int64_t>({a.count}));
  });
  module.def("whiten", [](In covariance, In array, int threads) {
    const Matrices a = to_matrices(array);
    require(covariance.size() == a.rows * a.rows && a.columns > 0, "the covariance and the rows differ");
    return run_linalg(
        threads,
        [&](Job& job, double* whitened, double* log_determinant) {
          batched_whiten(covariance.data(), a, whitened, log_determinant, job);
        },
        each(a, {a.rows, a.columns}), each(a, {}));
  });
  module.def("sherman_morrison", [](In array, In u, In v, int threads) {
    const Matrices a = to_matrices(array);
    require(a.rows == a.columns && u.size() == a.count * a.rows && v.size() == u.size(), "A_inv, u and v differ");
    return run_linalg(
        threads, [&](Job& job, double* updated) { batched_sherman_morrison(a, u.data(), v.data(), updated, job); },
        each(a, {a.rows, a.rows}));
  });
}

}  // namespace manyfit::bindings
