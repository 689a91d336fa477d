#include <vector>

#include "linalg/batched.hpp"
#include "linalg/blocked.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {

void batched_whiten(const double* covariance, const Matrices& data, double* whitened, double* log_determinant,
                    Job& job) {
  const Index n = data.rows, m = data.columns, chunk = 1 + kWhitenTaskCost / (1 + n * n * (n + m));
  job.run(ceil_div(data.count, chunk), [&](Tasks& tasks) {
    Matrix<double> upper(n, n);
    std::vector<Index> rows, factored;
    bool failed = false;
    for (Index task; tasks.next(task);) {
      for (Index at = task * chunk; at < std::min(data.count, (task + 1) * chunk); ++at) {
        double* out = whitened + at * n * m;
        std::copy_n(data.values + at * n * m, n * m, out);
        rows.clear();
        for (Index i = 0; i < n; ++i) {
          if (!std::isnan(out[i * m])) rows.push_back(i);
        }
        const Index size = std::ssize(rows);
        if (rows != factored) {
          for (Index i = 0; i < size; ++i) {
            for (Index j = 0; j < size; ++j) upper[i][j] = covariance[rows[i] * n + rows[j]];
          }
          failed = cholesky_upper_blocked(upper, size, job);
          factored = rows;
        }
        log_determinant[at] = failed ? kNaN : 0;
        for (Index i = 0; i < size; ++i) {
          log_determinant[at] += 2 * std::log(upper[i][i]);
          double* solved = out + rows[i] * m;
          for (Index c = 0; c < m; ++c) solved[c] /= upper[i][i];
          for (Index j = i + 1; j < size; ++j) {
            for (Index c = 0; c < m; ++c) out[rows[j] * m + c] -= upper[i][j] * solved[c];
          }
        }
      }
    }
  });
}

}  // namespace manyfit
