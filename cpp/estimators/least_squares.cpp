#include "estimators/least_squares.hpp"

#include <list>
#include <mutex>

#include "estimators/refine.hpp"
#include "estimators/write_estimates.hpp"
#include "layouts/triangles.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {
namespace {

// What the sinks have found, between them.
struct Outcome {
  const Rows* rows = nullptr;  // null if there are none to refine with
  bool keeps_at_risk = false;  // for lack of a store

  std::atomic<unsigned> statuses{0};
  std::atomic<bool> any_at_risk{false};
  std::list<KeptTriangles> at_risk;  // one for each sink that has met any
  std::mutex mutex;
};

template <class Solution, class V>
class EstimateSink : public TriangleSink<V> {
 public:
  EstimateSink(const Model& model, const Estimates& out, Outcome& outcome, Job& job)
      : solution_(model, job), writer_(out, model.coefficients()), out_(out), outcome_(outcome) {}

  ~EstimateSink() override { outcome_.statuses |= statuses_; }

  void take(const Triangle<V>& triangle, const Index* fits) override {
    solution_.solve(triangle);
    writer_.measure(solution_);
    const V status = writer_.write(solution_, fits);
    if (any(status != 0.0)) {
      for (int l = 0; l < kWidth<V>; ++l) statuses_ |= static_cast<unsigned>(lane(status, l));
    }
    const QrSolver<V>& qr = solution_.qr;
    V at_risk{};
    if (qr.model.method == Method::kAuto) at_risk = keep(digits_at_risk(qr) & qr.finite & qr.has_rows(), splat<V>(1));
    if (outcome_.rows && any(at_risk > 0.0)) at_risk = note_at_risk(triangle, at_risk, fits);
    write_values(at_risk, out_.refined, fits);
  }

 private:
  // Returns those of them that will be refined.
  V note_at_risk(const Triangle<V>& triangle, V at_risk, const Index* fits) {
    for (int l = 0; l < kWidth<V>; ++l) {
      if (!can_refine(*outcome_.rows, fits[l])) set_lane(at_risk, l, 0);
      if (lane(at_risk, l) == 0) continue;
      if (!std::exchange(has_noted_, true)) outcome_.any_at_risk = true;
      if (!outcome_.keeps_at_risk) continue;
      if (!kept_) {
        const std::lock_guard lock(outcome_.mutex);
        kept_ = &outcome_.at_risk.emplace_back(triangle.size);
      }
      kept_->add(triangle, l, fits[l]);
    }
    return at_risk;
  }

  Solution solution_;
  EstimateWriter<V> writer_;
  const Estimates& out_;
  Outcome& outcome_;
  KeptTriangles* kept_ = nullptr;
  unsigned statuses_ = 0;
  bool has_noted_ = false;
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

unsigned least_squares(const Rows& rows, const Model& model, const TriangleStore* store, const Estimates& out,
                       Job& job) {
  Outcome outcome;
  outcome.rows = &rows;
  outcome.keeps_at_risk = !store;
  for_each_triangle(rows, model.method, store, estimator_of(model, out, outcome, job), job);
  if (!outcome.any_at_risk) return outcome.statuses;
  if (store) {
    refine(rows, model, *store, out, job);
  } else {
    KeptTriangles all(rows.size);
    for (KeptTriangles& part : outcome.at_risk) all.take(std::move(part));
    refine(rows, model, all, out, job);
  }
  return outcome.statuses;
}

unsigned least_squares(const TriangleStore& store, const Model& model, const Estimates& out, Job& job) {
  Outcome outcome;
  for_each_triangle(store, estimator_of(model, out, outcome, job), job);
  return outcome.statuses;
}

void only_triangles(const Rows& rows, const TriangleStore& store, Job& job) {
  for_each_triangle(rows, Method::kQr, &store, Estimator::of<NoSink>(), job);
}

}  // namespace manyfit
