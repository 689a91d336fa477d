#include "linalg/bidiagonal.hpp"

#include <numeric>
#include <stdexcept>
#include <vector>

#include "runtime/transpose.hpp"

namespace manyfit {
namespace {

// The root of kNegligibleSquare. Under it the squares may have underflowed, so the slower hypot is used.
constexpr double kHypotBelow = 1e-140;
// Rotations that are applied in one sweep over the matrix; 1.5 MiB of them.
constexpr std::size_t kMostWaitingRotations = 1 << 16;
// Only to end a failed iteration: a singular value takes a few QR steps.
constexpr Index kMostStepsPerValue = 50;

// Takes (x, y) to (length, 0).
struct Givens {
  double cosine = 1, sine = 0, length;

  Givens(double x, double y) : length(sqrt(x * x + y * y)) {
    if (length < kHypotBelow) length = std::hypot(x, y);
    if (length > 0) {
      cosine = x / length;
      sine = y / length;
    }
  }
};

// A square matrix whose columns are to be rotated. Rotations wait until many can go over one strip of rows
// while it is in cache.
class RotatedColumns {
 public:
  RotatedColumns(MatrixView<double> a, Index size, Job& job)
      : a_(a), size_(size), strips_(ceil_div(size, kStripRows)), values_(strips_ * size * kStripVectors), job_(job) {
    for (Index j = 0; j < size; ++j) {
      for (Index i = 0; i < strips_ * kStripRows; i += kLanes)
        at(i, j) = load_first(a[j] + std::min(i, size), size - i);
    }
  }

  void rotate(Index p, Index q, const Givens& givens) {
    waiting_.push_back({static_cast<std::int32_t>(p), static_cast<std::int32_t>(q), givens.cosine, givens.sine});
    if (waiting_.size() == kMostWaitingRotations) flush();
  }

  // Column j of the matrix becomes sign[order[j]] times column order[j].
  void finish(const std::vector<Index>& order, const double* signs) {
    flush();
    for (Index j = 0; j < size_; ++j) {
      const double sign = signs ? std::copysign(1.0, signs[order[j]]) : 1;
      for (Index i = 0; i < size_; i += kLanes) store_first(a_[j] + i, sign * at(i, order[j]), size_ - i);
    }
  }

 private:
  static constexpr Index kStripVectors = 4, kStripRows = kStripVectors * kLanes;
  struct Rotation {
    std::int32_t p, q;
    double cosine, sine;
  };

  Vec& at(Index row, Index column) {
    return values_[(row / kStripRows * size_ + column) * kStripVectors + row % kStripRows / kLanes];
  }

  void flush() {
    job_.for_each(strips_, [&](Index strip) {
      Vec* values = &at(strip * kStripRows, 0);
      for (const Rotation& rotation : waiting_) {
        Vec *p = values + rotation.p * kStripVectors, *q = values + rotation.q * kStripVectors;
        const Vec cosine = splat(rotation.cosine), sine = splat(rotation.sine);
        MANYFIT_UNROLL
        for (int t = 0; t < kStripVectors; ++t) {
          const Vec x = p[t], y = q[t];
          p[t] = mul_add(cosine, x, sine * y);
          q[t] = mul_add(cosine, y, -sine * x);
        }
      }
    });
    waiting_.clear();
  }

  MatrixView<double> a_;
  Index size_, strips_;
  Buffer<Vec> values_;
  std::vector<Rotation> waiting_;
  Job& job_;
};

// Each step works on an unreduced part, rows [low, high].
struct Iteration {
  double *d, *e;
  RotatedColumns &u, &v;

  void clear_row(Index zero, Index high) {
    double bulge = std::exchange(e[zero], 0);
    for (Index j = zero + 1; j <= high; ++j) {
      const Givens givens(d[j], bulge);
      d[j] = givens.length;
      u.rotate(j, zero, givens);
      if (j < high) bulge = -givens.sine * std::exchange(e[j], givens.cosine * e[j]);
    }
  }

  void clear_last_column(Index low, Index high) {
    double bulge = std::exchange(e[high - 1], 0);
    for (Index j = high - 1; j >= low; --j) {
      const Givens givens(d[j], bulge);
      d[j] = givens.length;
      v.rotate(j, high, givens);
      if (j > low) bulge = -givens.sine * std::exchange(e[j - 1], givens.cosine * e[j - 1]);
    }
  }

  // Wilkinson's: the eigenvalue of the last 2 x 2 block of B'B that is nearer its last entry.
  double shift(Index low, Index high) const {
    const Index m = high - 1;
    const double first = d[m] * d[m] + (m > low ? e[m - 1] * e[m - 1] : 0), last = d[high] * d[high] + e[m] * e[m];
    const double across = d[m] * e[m], half_gap = (first - last) / 2;
    return last - across * across / (half_gap + std::copysign(std::hypot(half_gap, across), half_gap));
  }

  void sweep(Index low, Index high) {
    double y = d[low] * d[low] - shift(low, high), z = d[low] * e[low];
    for (Index i = low; i < high; ++i) {
      const Givens right(y, z);
      if (i > low) e[i - 1] = right.length;
      const double above = right.cosine * e[i] - right.sine * d[i], below = right.cosine * d[i + 1];
      const Givens left(right.cosine * d[i] + right.sine * e[i], right.sine * d[i + 1]);
      d[i] = left.length;
      e[i] = y = left.cosine * above + left.sine * below;
      d[i + 1] = left.cosine * below - left.sine * above;
      if (i + 1 < high) z = left.sine * std::exchange(e[i + 1], left.cosine * e[i + 1]);
      v.rotate(i, i + 1, right);
      u.rotate(i, i + 1, left);
    }
  }
};

}  // namespace

void bidiagonal_svd(double* d, double* e, MatrixView<double> u, MatrixView<double> v, Index size, Job& job) {
  RotatedColumns left(u, size, job), right(v, size, job);
  Iteration iteration{d, e, left, right};
  double norm = 0;
  for (Index i = 0; i < size; ++i) norm = std::max({norm, abs(d[i]), i > 0 ? abs(e[i - 1]) : 0});
  const double tiny = kEpsilon * norm / 2;
  const auto splits = [&](Index i) { return abs(e[i]) <= tiny; };
  for (Index high = size - 1, steps = 0; high > 0;) {
    if (splits(high - 1)) {
      --high;
      continue;
    }
    if (++steps > kMostStepsPerValue * size) throw std::runtime_error("the SVD did not converge");
    Index low = high - 1, zero = high;
    while (low > 0 && !splits(low - 1)) --low;
    while (zero >= low && abs(d[zero]) > tiny) --zero;
    if (zero < low) {
      iteration.sweep(low, high);
    } else {
      d[zero] = 0;
      if (zero < high) {
        iteration.clear_row(zero, high);
      } else {
        iteration.clear_last_column(low, high);
      }
    }
  }
  const std::vector<double> values(d, d + size);
  std::vector<Index> order(size);
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](Index a, Index b) { return abs(values[a]) > abs(values[b]); });
  left.finish(order, values.data());
  right.finish(order, nullptr);
  for (Index j = 0; j < size; ++j) d[j] = abs(values[order[j]]);
}

}  // namespace manyfit
