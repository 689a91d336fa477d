// Where a scan's results go, and the route for pairs that need a fit of their own.
#pragma once

#include <mutex>

#include "estimators/scan.hpp"
#include "estimators/write_estimates.hpp"
#include "layouts/triangles.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {

// Collects one thread's results.
struct ScanCollector {
  const ScanTable* table;
  double least_t;
  ScanOutcome outcome = {};

  void add(const ScanResult& result) {
    const double t = abs(result.coef / result.se);
    outcome.tests += t == t;
    ++outcome.by_status[result.status];
    if (table) {
      table->write(result.pair, result);
    } else if (t >= least_t) {
      outcome.hits.push_back(result);
    }
  }
};

template <class V>
class PairSink : public TriangleSink<V> {
 public:
  PairSink(const Model& model, ScanCollector& collector, std::mutex& mutex, Job& job)
      : solution_(model, job), collector_(collector), mutex_(mutex) {}

  void take(const Triangle<V>& triangle, const Index* fits) override {
    solution_.solve(triangle);
    const Index last = solution_.qr.y - 1;
    const FitSummary<V> summary(solution_);
    const V coef = select(summary.solved, solution_.coef(last), splat<V>(kNaN)),
            se = summary.standard_error(solution_.unit_error(last));
    const std::lock_guard lock(mutex_);
    for (int l = 0; l < kWidth<V> && (l == 0 || fits[l] != fits[l - 1]); ++l) {
      const auto whole = [l](V value) { return static_cast<std::int64_t>(lane(value, l)); };
      collector_.add(
          {fits[l], lane(coef, l), lane(se, l), whole(triangle.nobs), whole(summary.df), whole(summary.status)});
    }
  }

 private:
  QrSolution<V> solution_;
  ScanCollector& collector_;
  std::mutex& mutex_;
};

}  // namespace manyfit
