// Where layouts and estimators meet: one makes triangles, the other takes them.
#pragma once

#include "layouts/rows.hpp"
#include "runtime/job.hpp"
#include "triangle/model.hpp"
#include "triangle/store.hpp"
#include "triangle/triangle.hpp"

namespace manyfit {

// The part of an estimator that one thread owns. `fits` numbers the lanes; spare lanes repeat a fit.
template <class V>
struct TriangleSink {
  virtual ~TriangleSink() = default;
  virtual void take(const Triangle<V>& triangle, const Index* fits) = 0;
};

// Factories for each thread's sinks.
template <template <class> class Base>
struct SinkMakers {
  std::function<std::unique_ptr<Base<Vec>>()> for_lanes;
  std::function<std::unique_ptr<Base<double>>()> for_one;

  // The estimator whose sinks are Sink<V>(arguments...), which must outlive it.
  template <template <class> class Sink, class... Arguments>
  static SinkMakers of(Arguments&... arguments) {
    return {[&] { return std::make_unique<Sink<Vec>>(arguments...); },
            [&] { return std::make_unique<Sink<double>>(arguments...); }};
  }

  auto sink(Vec) const { return for_lanes(); }
  auto sink(double) const { return for_one(); }
};

using Estimator = SinkMakers<TriangleSink>;

// Builds each fit's triangle by the route that suits the layout, and keeps it if there is a store.
void for_each_triangle(const Rows& rows, Method method, const TriangleStore* store, const Estimator& estimator,
                       Job& job);

// The routes. The first suits any layout.
void triangles_from_rows(const Rows& rows, FitList fits, Method method, const TriangleStore* store,
                         const Estimator& estimator, Job& job);

// Any store must have `design_of`. Returns the fits left for triangles_from_rows, or nullopt if all are.
std::optional<std::vector<Index>> stream_responses(const Rows& rows, const TriangleStore* store,
                                                   const Estimator& estimator, Job& job);

// With decay, a triangle's `log_weight` is the sum of its rows' decay factors instead.
void slide_windows(const Rows& rows, const TriangleStore* store, const Estimator& estimator, Job& job);

// The same for the triangles of [1 X], with one column fewer. A row with no y is still missing.
void slide_designs(const Rows& rows, const Estimator& estimator, Job& job);

// Reads the triangles back.
void for_each_triangle(const TriangleStore& store, const Estimator& estimator, Job& job);

}  // namespace manyfit
