// Corrected seminormal equations (Bjorck 1987) with the coefficients, the residuals and X'W e in
// double-double. R comes from QR, so a step shrinks the error in the fitted values by about cond * eps, not
// cond^2 * eps.
#include "estimators/refine.hpp"

#include "estimators/write_estimates.hpp"
#include "layouts/passes.hpp"
#include "rows/normal_residuals.hpp"
#include "triangle/pack.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {
namespace {

constexpr Index kLongestRefinedWindow = 512;

template <class V>
class Refiner {
 public:
  Refiner(const Model& model, const TriangleStore& store, const Estimates& out, Job& job)
      : size_(model.size()),
        triangle_(size_),
        packer_(store),
        solution_(model, job),
        coef_(size_),
        scale_(size_),
        scratch_(2 * size_),
        pass_(size_, scale_, coef_),
        out_(out) {}

  void operator()(FitRows<V>& rows) {
    packer_.read(triangle_, rows.fits);
    solution_.solve(triangle_);
    QrSolver<V>& qr = solution_.qr;
    magnitude_square_ = qr.square[qr.y];
    for (Index c = 0; c < size_; ++c) scale_[c] = unit_reciprocal(qr.unit[c]);
    for (Index j = 0; j < qr.y; ++j) {
      coef_[j] = {qr.coef[j], V{}};
      magnitude_square_ = mul_add(qr.coef[j] * qr.coef[j], qr.square[j], magnitude_square_);
    }
    last_change_ = splat<V>(kInfinity);
    Mask<V> active = invert(Mask<V>{});
    for (int step = 0; step < kMostSteps && any(active); ++step) {
      rows.scan(pass_);
      active &= correct(active);
    }
    // What lies under the rounding of double-double is zero: an exact fit must not report t = 1e30 / 1.
    const Mask<V> exact = qr.residual * qr.residual <= noise();
    qr.residual = keep(invert(exact) & (qr.rank < qr.nobs), qr.residual);
    for (Index j = 0; j < qr.y; ++j) {
      const V value = coef_[j].rounded();
      qr.coef[j] = keep(value * value > qr.variance[j] * noise(), value);
    }
    write_estimates(solution_, out_, rows.fits, scratch_.get());
  }

 private:
  static constexpr int kMostSteps = 12;
  // The rest apply to squares. The rounding of double-double, relative to the terms summed: (20 eps^2)^2.
  static constexpr double kNoiseShare = 1e-60;
  // A step is taken to shrink the error by 100 eps times the condition number.
  static constexpr double kContraction = 1e4 * kEpsilon * kEpsilon;
  // A coefficient has converged once the next step would change it by under eps / 4 of itself.
  static constexpr double kConverged = kEpsilon * kEpsilon / 16;
  // The rss is found by subtracting the step's square, so it is summed again unless that is a small share of it.
  static constexpr double kMostRssCorrection = 1e-6;

  V noise() const { return kNoiseShare * magnitude_square_; }

  // Applies one correction in the active lanes, and returns where another would help.
  Mask<V> correct(Mask<V> active) {
    QrSolver<V>& qr = solution_.qr;
    const Index y = qr.y;
    V *gradient = scratch_, *step = scratch_ + size_;
    const DoubleDouble<V> total = pass_.sum(0);
    for (Index j = 0; j < y; ++j) {
      DoubleDouble<V> shifted = pass_.sum(j);
      add(shifted, times(total, -qr.shift[j]));
      gradient[j] = shifted.rounded();
      step[j] = V{};
    }
    V change{};  // in the fitted values, squared
    for (Index j = 0; j < y; ++j) {
      V effect{};
      for (Index i = 0; i <= j; ++i) effect = mul_add(qr.inverse[j][i], gradient[i], effect);
      for (Index i = 0; i <= j; ++i) step[i] = mul_add(qr.inverse[j][i], effect, step[i]);
      change = mul_add(effect, effect, change);
    }
    const Mask<V> improving = active & (change < last_change_);
    last_change_ = change;
    for (Index j = 0; j < y; ++j) {
      const V amount = keep(improving, step[j]);
      add(coef_[j], {amount, V{}});
      add(coef_[0], exact_product(amount, -qr.shift[j]));
    }
    const V squares = pass_.sum(y).rounded(), rss = max(V{}, squares - change);
    qr.residual = select(improving, sqrt(rss), qr.residual);

    // The next step would change the fitted values by about this, squared.
    const V expected = change * qr.condition_square() * kContraction;

    Mask<V> unconverged = (change > kMostRssCorrection * rss) & (squares > noise()) & (qr.rank < qr.nobs);
    for (Index j = 0; j < y; ++j) {
      const DoubleDouble<V> tidy = normalized(coef_[j]);
      coef_[j] = {select(improving, tidy.high, coef_[j].high), select(improving, tidy.low, coef_[j].low)};
      unconverged |= (expected * qr.variance[j] > kConverged * tidy.high * tidy.high) & (expected > noise());
    }
    return improving & unconverged;
  }

  Index size_;
  Triangle<V> triangle_;
  TrianglePacker<V> packer_;
  QrSolution<V> solution_;
  Buffer<DoubleDouble<V>> coef_;
  Buffer<V> scale_, scratch_;
  NormalResiduals<V> pass_;
  const Estimates& out_;
  V magnitude_square_{}, last_change_{};
};

}  // namespace

void refine(const Rows& rows, const Model& model, const TriangleStore& store, const Estimates& out, Job& job) {
  std::vector<Index> fits;
  for (Index fit = 0; fit < store.fits; ++fit) {
    // Refinement reads all of a window's rows, so on long windows it would cost far more than the fit.
    out.refined[fit] &= !rows.series || rows.count(fit) <= kLongestRefinedWindow;
    if (out.refined[fit]) fits.push_back(fit);
  }
  for_each_fit(rows, {std::ssize(fits), fits.data()}, job,
               [&]<class V>(V) { return Refiner<V>(model, store, out, job); });
}

}  // namespace manyfit
