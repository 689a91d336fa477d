#include "layouts/triangles.hpp"

#include "layouts/passes.hpp"
#include "layouts/shared/responses.hpp"
#include "triangle/cholesky_builder.hpp"
#include "triangle/pack.hpp"
#include "triangle/qr_builder.hpp"

namespace manyfit {
namespace {

template <class V>
class TriangleWorker {
 public:
  TriangleWorker(Index size, Method method, const TriangleStore* store, const Estimator& estimator, Job& job)
      : qr_(size, job), sink_(estimator.sink(V{})) {
    if (method == Method::kCholesky) cholesky_.emplace(size, job);
    if (store) packer_.emplace(*store);
  }

  void operator()(FitRows<V>& rows) {
    const Triangle<V>& triangle = build(rows);
    if (packer_) packer_->write(triangle, rows.fits);
    sink_->take(triangle, rows.fits);
  }

 private:
  const Triangle<V>& build(FitRows<V>& rows) {
    if (!cholesky_) {
      rows.scan(qr_);
      return qr_.triangle();
    }
    rows.scan(*cholesky_);
    const Mask<V> needs_qr = cholesky_->factor(qr_.triangle().r);
    if (any(needs_qr)) {
      rows.scan(qr_);
      cholesky_->triangle().take(qr_.triangle(), needs_qr);
    }
    return cholesky_->triangle();
  }

  QrBuilder<V> qr_;
  std::optional<CholeskyBuilder<V>> cholesky_;
  std::optional<TrianglePacker<V>> packer_;
  std::unique_ptr<TriangleSink<V>> sink_;
};

template <class V>
void read_triangles(const TriangleStore& store, const Estimator& estimator, Job& job) {
  const Index size = store.size;
  const Index chunk = round_up(1 + Plan::kTaskCost / (size * size * (size + 32) / 8), kWidth<V>);
  job.run(ceil_div(store.fits, chunk), [&](Tasks& tasks) {
    Triangle<V> triangle(size);
    TrianglePacker<V> packer(store);
    const auto sink = estimator.sink(V{});
    for (Index task; tasks.next(task);) {
      const Index end = std::min(store.fits, (task + 1) * chunk);
      for (Index first = task * chunk; first < end; first += kWidth<V>) {
        Index fits[kWidth<V>];
        for (int l = 0; l < kWidth<V>; ++l) fits[l] = std::min(first + l, end - 1);
        packer.read_next(triangle, fits);
        sink->take(triangle, fits);
      }
    }
  });
}

}  // namespace

void triangles_from_rows(const Rows& rows, FitList fits, Method method, const TriangleStore* store,
                         const Estimator& estimator, Job& job) {
  for_each_fit(rows, fits, job,
               [&]<class V>(V) { return TriangleWorker<V>(rows.size, method, store, estimator, job); });
}

void for_each_triangle(const Rows& rows, Method method, const TriangleStore* store, const Estimator& estimator,
                       Job& job) {
  if (rows.series) return slide_windows(rows, store, estimator, job);
  const bool is_shared = store ? store->design_of != nullptr : shares_design(rows, method);
  const auto rest = is_shared && rows.fits() > 0 ? stream_responses(rows, store, estimator, job) : std::nullopt;
  triangles_from_rows(rows, rest ? FitList{std::ssize(*rest), rest->data()} : FitList{rows.fits()}, method, store,
                      estimator, job);
}

void for_each_triangle(const TriangleStore& store, const Estimator& estimator, Job& job) {
  // On a shared design the work is in y's column, which suits the lanes however many columns there are.
  const bool in_lanes = store.design_of && store.fits > kLanes * store.size;
  if (in_lanes || (store.size <= Plan::kMostLaneColumns && store.fits > 1)) {
    return read_triangles<Vec>(store, estimator, job);
  }
  read_triangles<double>(store, estimator, job);
}

}  // namespace manyfit
