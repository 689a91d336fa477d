#include "estimators/least_squares.hpp"

#include "estimators/refine.hpp"
#include "estimators/write_estimates.hpp"
#include "layouts/triangles.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {
namespace {

struct Outcome {
  std::atomic<unsigned> statuses{0};
  std::atomic<bool> any_at_risk{false};
};

template <class Solution, class V>
class EstimateSink : public TriangleSink<V> {
 public:
  EstimateSink(const Model& model, const Estimates& out, Outcome& outcome, Job& job)
      : solution_(model, job), scratch_(2 * model.size()), out_(out), outcome_(outcome) {}

  ~EstimateSink() override {
    outcome_.statuses |= statuses_;
    if (any_at_risk_) outcome_.any_at_risk = true;
  }

  void take(const Triangle<V>& triangle, const Index* fits) override {
    solution_.solve(triangle);
    const V status = write_estimates(solution_, out_, fits, scratch_.get());
    if (any(status != 0.0)) {
      for (int l = 0; l < kWidth<V>; ++l) statuses_ |= static_cast<unsigned>(lane(status, l));
    }
    const QrSolver<V>& qr = solution_.qr;
    const Mask<V> at_risk =
        qr.model.method == Method::kAuto ? Mask<V>(digits_at_risk(qr) & qr.finite & qr.has_rows()) : Mask<V>{};
    any_at_risk_ |= any(at_risk);
    write_values(keep(at_risk, splat<V>(1)), out_.refined, fits);
  }

 private:
  Solution solution_;
  Buffer<V> scratch_;
  const Estimates& out_;
  Outcome& outcome_;
  unsigned statuses_ = 0;
  bool any_at_risk_ = false;
};

template <class V>
using QrSink = EstimateSink<QrSolution<V>, V>;
template <class V>
using SvdSink = EstimateSink<SvdSolution<V>, V>;

Estimator estimator_of(const Model& model, const Estimates& out, Outcome& outcome, Job& job) {
  return model.method == Method::kSvd ? Estimator::of<SvdSink>(model, out, outcome, job)
                                      : Estimator::of<QrSink>(model, out, outcome, job);
}

template <class V>
struct NoSink : TriangleSink<V> {
  void take(const Triangle<V>&, const Index*) override {}
};

}  // namespace

unsigned least_squares(const Rows& rows, const Model& model, const TriangleStore& store, const Estimates& out,
                       Job& job) {
  Outcome outcome;
  for_each_triangle(rows, model.method, store, estimator_of(model, out, outcome, job), job);
  if (outcome.any_at_risk) refine(rows, model, store, out, job);
  return outcome.statuses;
}

unsigned least_squares(const TriangleStore& store, const Model& model, const Estimates& out, Job& job) {
  Outcome outcome;
  for_each_triangle(store, estimator_of(model, out, outcome, job), job);
  return outcome.statuses;
}

void only_triangles(const Rows& rows, const TriangleStore& store, Job& job) {
  for_each_triangle(rows, Method::kQr, store, Estimator::of<NoSink>(), job);
}

}  // namespace manyfit
