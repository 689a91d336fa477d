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

template <template <class> class Solution>
struct Sinks {
  template <class V>
  class Estimate : public TriangleSink<V> {
   public:
    Estimate(const Model& model, const Estimates& out, Outcome& outcome, Job& job)
        : solution_(model, job), scratch_(2 * model.size()), out_(out), outcome_(outcome) {}

    ~Estimate() override {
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
      const Mask<V> at_risk = qr.model.method == Method::kAuto ? Mask<V>(digits_at_risk(qr) & qr.finite) : Mask<V>{};
      any_at_risk_ |= any(at_risk);
      write_values(keep(at_risk, splat<V>(1)), out_.refined, fits);
    }

   private:
    Solution<V> solution_;
    Buffer<V> scratch_;
    const Estimates& out_;
    Outcome& outcome_;
    unsigned statuses_ = 0;
    bool any_at_risk_ = false;
  };

  template <class V>
  class Describe : public TriangleSink<V> {
   public:
    Describe(const Model& model, const Details& out, Job& job)
        : solution_(model, job),
          k_(model.coefficients()),
          scratch_((out.root || out.null ? k_ * k_ : 0) + k_ + 1),
          out_(out) {}

    void take(const Triangle<V>& triangle, const Index* fits) override {
      solution_.solve(triangle);
      const QrSolver<V>& qr = solution_.qr;
      const Mask<V> solved = qr.finite & (qr.nobs > 0.0);
      if (out_.cond) write_summary(solved, fits);
      V* matrix = scratch_ + 1;
      V* vector = matrix + k_ * k_;
      if (out_.root) {
        for (Index j = 0; j < k_; ++j) solution_.root(j, matrix + j * k_);
        blank(matrix, solved);
        write_rows(matrix, k_ * k_, out_.root, fits);
      }
      if (out_.null) {
        // Backwards, since each column uses the entry before it.
        for (Index j = k_ - 1; j >= 0; --j) vector[j] = solution_.null_vector(j, matrix + j * k_);
        blank(matrix, solved);
        write_rows(matrix, k_ * k_, out_.null, fits);
        write_rows(vector, k_, out_.slack, fits);
      }
    }

   private:
    void blank(V* matrix, Mask<V> solved) {
      if (!any(invert(solved))) return;
      for (Index i = 0; i < k_ * k_; ++i) matrix[i] = select(solved, matrix[i], splat<V>(kNaN));
    }

    void write_summary(Mask<V> solved, const Index* fits) {
      const QrSolver<V>& qr = solution_.qr;
      const auto root = [&](V square) { return select(solved, sqrt(square), splat<V>(kNaN)); };
      const Mask<V> centred = qr.model.intercept ? invert(Mask<V>{}) : qr.has_constant;
      const V total = select(centred, qr.centred_square[qr.y], qr.square[qr.y]);
      V explained = solution_.explained_square();
      if (!qr.model.intercept) {
        const V residual = solution_.residual_norm() * unit_reciprocal(qr.unit[qr.y]);
        explained = select(centred, max(V{}, total - residual * residual), explained);
      }
      write_values(root(qr.condition_square()), out_.cond, fits);
      write_values(root(total) * qr.unit[qr.y], out_.total_norm, fits);
      write_values(root(explained) * qr.unit[qr.y], out_.explained_norm, fits);
      write_values(keep(centred, splat<V>(1)), out_.centred, fits);
    }

    Solution<V> solution_;
    Index k_;
    Buffer<V> scratch_;
    const Details& out_;
  };
};

}  // namespace

unsigned least_squares(const Rows& rows, const Model& model, const TriangleStore& store, const Estimates& out,
                       Job& job) {
  Outcome outcome;
  const Estimator estimator = model.method == Method::kSvd
                                  ? Estimator::of<Sinks<SvdSolution>::Estimate>(model, out, outcome, job)
                                  : Estimator::of<Sinks<QrSolution>::Estimate>(model, out, outcome, job);
  for_each_triangle(rows, model.method, store, estimator, job);
  if (outcome.any_at_risk) refine(rows, model, store, out, job);
  return outcome.statuses;
}

void solution_details(const TriangleStore& store, const Model& model, const Details& out, Job& job) {
  const Estimator estimator = model.method == Method::kSvd
                                  ? Estimator::of<Sinks<SvdSolution>::Describe>(model, out, job)
                                  : Estimator::of<Sinks<QrSolution>::Describe>(model, out, job);
  for_each_triangle(store, estimator, job);
}

}  // namespace manyfit
