#include "linalg/eigen.hpp"
#include "linalg/qr.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {
namespace {

// Columns whose reflections are applied as one matrix product, and the same within such a panel.
constexpr Index kPanel = 48, kInnerPanel = 12;
// About sqrt(eps): a square that subtraction has brought down to this share has lost half its digits.
constexpr double kStaleShare = 1.5e-8;

auto dense(const QrFactors<double>& qr) { return transposed(qr.a, qr.columns, qr.rows); }

// Makes column j's reflection, and returns R's diagonal entry, in whose place stands v's leading 1.
double make_reflection(const QrFactors<double>& qr, Index j) {
  auto tail = dense(qr).col(j).tail(qr.rows - j - 1);
  const Reflection<double> reflection(std::exchange(qr.a[j][j], 1), tail.squaredNorm());
  tail *= reflection.scale;
  qr.tau[j] = reflection.tau;
  return reflection.diagonal;
}

// Applies reflections [first, last), or their transpose, to the rows of `c`, which start at row `first`.
void apply_panel(const QrFactors<double>& qr, Index first, Index last, DenseRef c, bool transpose, Job& job) {
  const Index width = last - first;
  Dense v = dense(qr).block(first, first, qr.rows - first, width);
  for (Index j = 0; j < width; ++j) {
    v.col(j).head(j).setZero();
    v(j, j) = 1;
  }
  const Dense t = compact_reflections(v, qr.tau + first);
  job.for_ranges(c.cols(), kColumnsPerTask, [&](Index begin, Index end) {
    auto part = c.middleCols(begin, end - begin);
    Dense dots = Dense::Zero(width, end - begin), multiples = dots;
    add_product(dots, 1, v, part, Transpose::kLeft);
    add_product(multiples, 1, t, dots, transpose ? Transpose::kLeft : Transpose::kNeither);
    add_product(part, -1, v, multiples);
  });
}

// Factors columns [begin, stop), and updates those up to `end`.
void factor_in_order(const QrFactors<double>& qr, Index begin, Index stop, Index end, Index panel, Job& job) {
  auto a = dense(qr);
  if (end - begin <= kInnerPanel) {
    for (Index j = begin; j < stop; ++j) {
      const double diagonal = make_reflection(qr, j);
      const auto v = a.col(j).tail(qr.rows - j);
      for (Index c = j + 1; c < end; ++c) a.col(c).tail(v.size()) -= qr.tau[j] * v.dot(a.col(c).tail(v.size())) * v;
      a(j, j) = diagonal;
    }
    return job.checkpoint();
  }
  for (Index first = begin; first < stop; first += panel) {
    const Index last = std::min(first + panel, stop);
    factor_in_order(qr, first, last, last, kInnerPanel, job);
    if (last < end) apply_panel(qr, first, last, a.block(first, last, qr.rows - first, end - last), true, job);
  }
}

// Pivoting by panels (Quintana-Orti, Sun and Bischof 1998): within a panel the trailing matrix is A - V F,
// and only the pivot's column and row are brought up to date.
class PivotedQr {
 public:
  PivotedQr(const QrFactors<double>& qr, Job& job)
      : qr_(qr), a_(dense(qr)), f_(kPanel, qr.columns), square_(qr.columns), summed_(qr.columns), job_(job) {
    for (Index c = 0; c < qr.columns; ++c) square_[c] = summed_[c] = a_.col(c).squaredNorm();
  }

  void factor() {
    for (Index first = 0, last = 0; first < qr_.steps(); first = last) {
      for (stale_ = false; !stale_ && last < std::min(first + kPanel, qr_.steps());) step(first, last++);
      const Index rest = qr_.rows - last;
      job_.for_ranges(qr_.columns - last, kColumnsPerTask, [&](Index begin, Index end) {
        add_product(a_.block(last, last + begin, rest, end - begin), -1, a_.block(last, first, rest, last - first),
                    f_.block(0, last + begin, last - first, end - begin));
        for (Index c = last + begin; c < last + end; ++c) {
          if (is_stale(c)) square_[c] = summed_[c] = a_.col(c).tail(rest).squaredNorm();
        }
      });
    }
  }

 private:
  // A downdated square that has lost half its digits must be summed again (Drmac and Bujanovic 2008).
  bool is_stale(Index c) const { return square_[c] < kStaleShare * summed_[c]; }

  void bring_pivot_forward(Index j) {
    Index pivot = j;
    double largest = -1;
    for (Index c = j; c < qr_.columns; ++c) {
      if (const double norm = sqrt(square_[c]) * qr_.unit[c]; norm > largest) {
        pivot = c;
        largest = norm;
      }
    }
    a_.col(j).swap(a_.col(pivot));
    f_.col(j).swap(f_.col(pivot));
    for (double* values : {qr_.unit, qr_.source, square_.data(), summed_.data()}) std::swap(values[j], values[pivot]);
  }

  void step(Index first, Index j) {
    bring_pivot_forward(j);
    const Index done = j - first, length = qr_.rows - j;
    auto v = a_.col(j).tail(length);
    for (Index i = 0; i < done; ++i) v -= f_(i, j) * a_.col(first + i).tail(length);
    const double diagonal = make_reflection(qr_, j);
    Eigen::VectorXd overlap(done), row(done);
    for (Index i = 0; i < done; ++i) {
      overlap[i] = v.dot(a_.col(first + i).tail(length));
      row[i] = a_(j, first + i);
    }
    job_.for_ranges(qr_.columns - j - 1, 1 + kEntriesPerTask / length, [&](Index begin, Index end) {
      for (Index c = j + 1 + begin; c < j + 1 + end; ++c) {
        const auto earlier = f_.col(c).head(done);
        f_(done, c) = qr_.tau[j] * (v.dot(a_.col(c).tail(length)) - overlap.dot(earlier));
        a_(j, c) -= row.dot(earlier) + f_(done, c);
        square_[c] -= a_(j, c) * a_(j, c);
        if (is_stale(c)) stale_ = true;
      }
    });
    a_(j, j) = diagonal;
  }

  const QrFactors<double>& qr_;
  decltype(dense(qr_)) a_;
  Dense f_;
  Eigen::VectorXd square_, summed_;  // of each column's remaining norm: downdated, and when last summed
  std::atomic<bool> stale_{false};
  Job& job_;
};

}  // namespace

void factor_qr(const QrFactors<double>& qr, Job& job) {
  if (qr.unit) return PivotedQr(qr, job).factor();
  factor_in_order(qr, 0, qr.steps(), qr.columns, kPanel, job);
}

void apply_q(const QrFactors<double>& qr, MatrixView<double> columns, Index count, bool identity, Job& job) {
  auto c = transposed(columns, count, qr.rows);
  for (Index panel = ceil_div(qr.steps(), kPanel) - 1; panel >= 0; --panel) {
    const Index first = panel * kPanel, skipped = identity ? std::min(first, count) : 0;
    apply_panel(qr, first, std::min(first + kPanel, qr.steps()), c.bottomRightCorner(qr.rows - first, count - skipped),
                false, job);
  }
}

}  // namespace manyfit
