// Corrected seminormal equations (Bjorck 1987) with the coefficients, the residuals and X'W e in
// double-double. R comes from QR, so a step shrinks the error in the fitted values by about cond * eps, not
// cond^2 * eps.
#include "estimators/refine.hpp"

#include <numeric>

#include "estimators/write_estimates.hpp"
#include "layouts/passes.hpp"
#include "rows/normal_residuals.hpp"
#include "triangle/pack.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {
namespace {

// Which triangle of a store is each fit's: places[i] for the ascending fits[i], or with no places the fit's own.
struct RefinedFits {
  std::vector<Index> fits, places;

  Index place_of(Index fit) const {
    return places.empty() ? fit : places[std::ranges::lower_bound(fits, fit) - fits.begin()];
  }
};

template <class V>
class Refiner {
 public:
  Refiner(const Model& model, const TriangleStore& store, const RefinedFits& listed, const Estimates& out, Job& job)
      : size_(model.size()),
        triangle_(size_),
        packer_(store),
        solution_(model, job),
        coef_(size_),
        scale_(size_),
        scratch_(2 * size_),
        pass_(size_, scale_, coef_),
        listed_(listed),
        writer_(out, model.coefficients()) {}

  void operator()(FitRows<V>& rows) {
    Index places[kWidth<V>];
    for (int l = 0; l < kWidth<V>; ++l) places[l] = listed_.place_of(rows.fits[l]);
    packer_.read_next(triangle_, places);
    solution_.solve(triangle_);
    writer_.measure(solution_);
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
    writer_.write(solution_, rows.fits);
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
  const RefinedFits& listed_;
  EstimateWriter<V> writer_;
  V magnitude_square_{}, last_change_{};
};

void refine_listed(const Rows& rows, const Model& model, const TriangleStore& store, const RefinedFits& listed,
                   const Estimates& out, Job& job) {
  for_each_fit(rows, {std::ssize(listed.fits), listed.fits.data()}, job,
               [&]<class V>(V) { return Refiner<V>(model, store, listed, out, job); });
}

}  // namespace

void refine(const Rows& rows, const Model& model, const TriangleStore& store, const Estimates& out, Job& job) {
  RefinedFits listed;
  for (Index fit = 0; fit < store.fits; ++fit) {
    if (out.refined[fit]) listed.fits.push_back(fit);
  }
  refine_listed(rows, model, store, listed, out, job);
}

void refine(const Rows& rows, const Model& model, KeptTriangles& kept, const Estimates& out, Job& job) {
  const std::vector<Index>& arrived = kept.fits();
  std::vector<Index> order(arrived.size());
  std::iota(order.rbegin(), order.rend(), 0);
  // A layout may give a fit again by another route, and then the last one counts.
  std::ranges::stable_sort(order, {}, [&](Index place) { return arrived[place]; });
  RefinedFits listed;
  for (const Index place : order) {
    const Index fit = arrived[place];
    if (!out.refined[fit] || (!listed.fits.empty() && listed.fits.back() == fit)) continue;
    listed.fits.push_back(fit);
    listed.places.push_back(place);
  }
  refine_listed(rows, model, kept.store(), listed, out, job);
}

}  // namespace manyfit
