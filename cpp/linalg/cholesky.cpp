// manyfit.linalg.cholesky. The kernels factor the upper half, so each matrix is transposed on the way in and out.
#include "linalg/batch_driver.hpp"
#include "linalg/blocked.hpp"
#include "linalg/triangular.hpp"

namespace manyfit {
namespace {

// Of the difference between mirrored entries, as correlations: some 100 roundings of a float32.
constexpr double kSymmetryTolerance = 1e-5;

// The lower half is the one that counts; the upper must mirror it, to float32 rounding, or be empty.
template <class V>
struct UpperHalfCheck {
  Mask<V> differs{}, filled{};

  // The roots are those of the two diagonal entries in the same rows.
  void add(V lower, V upper, V root_i, V root_j) {
    differs |= abs(upper - lower) > kSymmetryTolerance * root_i * root_j;
    filled |= upper != 0.0;
  }
  Mask<V> fails() const { return differs & filled; }
};

// One small matrix in each lane.
class LaneCholesky {
 public:
  LaneCholesky(const Matrices& a, double* lower) : a_(a), lower_(lower), flat_(a.rows * a.rows), roots_(a.rows) {}

  void operator()(MatrixLanes<Vec>& lanes) const {
    const Index k = a_.rows;
    const MatrixView<Vec> matrix{flat_, k};
    lanes.read(a_.values, k * k, flat_);
    UpperHalfCheck<Vec> check;
    for (Index i = 0; i < k; ++i) {
      roots_[i] = sqrt(abs(matrix[i][i]));
      for (Index j = 0; j < i; ++j) {
        check.add(matrix[i][j], matrix[j][i], roots_[i], roots_[j]);
        matrix[j][i] = matrix[i][j];
      }
    }
    lanes.fail(check.fails(), MatrixFault::kNotSymmetric);
    lanes.fail(cholesky_upper(matrix, k), MatrixFault::kNotPositiveDefinite);
    for (Index i = 0; i < k; ++i) {
      for (Index j = 0; j < i; ++j) matrix[i][j] = std::exchange(matrix[j][i], Vec{});
    }
    lanes.write(flat_, k * k, lower_);
  }

 private:
  const Matrices& a_;
  double* lower_;
  Buffer<Vec> flat_, roots_;
};

// One large matrix. Moving it costs a good part of what factoring it does, so it moves once each way, on all threads.
class LargeCholesky {
 public:
  LargeCholesky(const Matrices& a, double* lower, Job& job)
      : a_(a), lower_(lower), job_(job), k_(a.rows), flat_(k_ * k_), roots_(k_) {}

  void operator()(MatrixLanes<double>& one) const {
    const Index offset = one.at[0] * k_ * k_;
    read({a_.values + offset, k_}, one);
    if (one.fault != 0) return;
    one.fail(cholesky_upper_blocked(upper(), k_, job_), MatrixFault::kNotPositiveDefinite);
    write({lower_ + offset, k_});
  }

 private:
  // Few enough rows that their cache lines stay in the first-level cache while they are transposed.
  static constexpr Index kStripRows = 32;

  MatrixView<double> upper() const { return {flat_, k_}; }

  template <class Body>
  void for_strips(Body body) const {
    job_.for_ranges(k_, round_up(1 + kEntriesPerTask / k_, kStripRows), [&](Index begin, Index end) {
      for (Index first = begin; first < end; first += kStripRows) body(first, std::min(first + kStripRows, end));
    });
  }

  void read(MatrixView<const double> a, MatrixLanes<double>& one) const {
    const MatrixView<double> to = upper();
    for (Index i = 0; i < k_; ++i) roots_[i] = sqrt(abs(a[i][i]));
    std::mutex mutex;
    UpperHalfCheck<double> whole;
    for_strips([&](Index first, Index last) {
      UpperHalfCheck<double> check;
      bool finite = true;
      // The blocked kernel computes on entries under the diagonal too, and never uses them.
      for (Index j = first; j < last; ++j) std::fill_n(to[j], j, 0.0);
      for (Index i = first; i < k_; ++i) {
        for (Index j = first; j < std::min(i + 1, last); ++j) {
          finite &= is_finite(a[i][j]) & is_finite(a[j][i]);
          if (j < i) check.add(a[i][j], a[j][i], roots_[i], roots_[j]);
          to[j][i] = a[i][j];
        }
      }
      const std::lock_guard lock(mutex);
      one.fail(!finite, MatrixFault::kNotFinite);
      whole = {whole.differs || check.differs, whole.filled || check.filled};
    });
    one.fail(whole.fails(), MatrixFault::kNotSymmetric);
  }

  void write(MatrixView<double> lower) const {
    const MatrixView<double> from = upper();
    for_strips([&](Index first, Index last) {
      for (Index j = 0; j < last; ++j) {
        for (Index i = std::max(first, j); i < last; ++i) lower[i][j] = from[j][i];
      }
      for (Index i = first; i < last; ++i) std::fill(lower[i] + i + 1, lower[i] + k_, 0.0);
    });
  }

  const Matrices& a_;
  double* lower_;
  Job& job_;
  Index k_;
  Buffer<double> flat_, roots_;
};

}  // namespace

void batched_cholesky(const Matrices& a, double* lower, Job& job) {
  for_each_matrix(a.count, a.rows * a.rows, a.rows, job, [&]<class V>(V) {
    if constexpr (kWidth<V> == 1) {
      return LargeCholesky(a, lower, job);
    } else {
      return LaneCholesky(a, lower);
    }
  });
}

}  // namespace manyfit
