#include "inference/root.hpp"

#include "inference/constraint.hpp"
#include "layouts/passes.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {
namespace {

template <class Solution, class V>
class RootMaker : public TriangleSink<V> {
 public:
  RootMaker(const RootSource& source, const Statistic& statistic, Job& job)
      : source_(source),
        k_(source.k),
        solution_(*source.model, job),
        root_(source),
        constrainer_(k_),
        vector_(k_ + 1),
        null_basis_(shortens() ? k_ : 0, k_),
        sink_(statistic.sink(V{})) {}

  void take(const Triangle<V>& triangle, const Index* fits) override {
    if (source_.unchosen || !solution_.qr.has_design_of(triangle)) {
      solution_.solve(triangle);
      for (Index j = 0; j < k_; ++j) solution_.root(j, root_.columns[j]);
      if (root_.is_shifted) std::copy_n(triangle.shift.get(), k_, root_.origin.get());
      root_.has_null = any(solution_.qr.has_rows() & (solution_.rank() < static_cast<double>(k_)));
      if (root_.has_null) find_null_space(fits);
      impose_constraints(fits);
      sink_->prepare(root_, fits);
    }
    sink_->take(fits);
  }

 private:
  bool shortens() const { return source_.constraints.count > 0 && source_.model->method == Method::kSvd; }

  void find_null_space(const Index* fits) {
    V* direction = vector_ + 1;
    for (Index j = 0; j < k_; ++j) {
      const Mask<V> is_free =
          source_.unchosen ? invert(read_flags<V>(source_.unchosen, fits, k_, j)) : invert(Mask<V>{});
      root_.null_tolerance[j] = solution_.null_vector(j, direction);
      for (Index i = 0; i < k_; ++i) root_.null[j][i] = keep(is_free, direction[i]);
    }
  }

  void impose_constraints(const Index* fits) {
    const Combinations& constraints = source_.constraints;
    ConstraintStep<V> step{vector_, V{}};
    for (Index row = 0; row < constraints.count; ++row) {
      constrainer_.impose(root_, constraints[row], is_needed<V>(constraints, row, fits), step);
    }
    if (shortens() && root_.has_null) constrainer_.shorten(root_, null_basis_);
  }

  const RootSource& source_;
  Index k_;
  Solution solution_;
  Root<V> root_;
  Constrainer<V> constrainer_;
  Buffer<V> vector_;
  Matrix<V> null_basis_;
  std::unique_ptr<RootSink<V>> sink_;
};

template <class V>
using QrRootMaker = RootMaker<QrSolution<V>, V>;
template <class V>
using SvdRootMaker = RootMaker<SvdSolution<V>, V>;

// One fit at a time: those whose roots are given cost far more to fit than to test.
void read_roots(const RootSource& source, const Statistic& statistic, Job& job) {
  const Index k = source.k;
  job.for_ranges(source.fits, 1 + Plan::kTaskCost / (k * k * k + 100), [&](Index begin, Index end) {
    Root<double> root(source);
    const auto sink = statistic.sink(double{});
    for (Index fit = begin; fit < end; ++fit) {
      for (Index j = 0; j < k; ++j) std::copy_n(source.given + (fit * k + j) * k, k, root.columns[j]);
      sink->prepare(root, &fit);
      sink->take(&fit);
    }
  });
}

}  // namespace

void for_each_root(const RootSource& source, const Statistic& statistic, Job& job) {
  if (!source.store) return read_roots(source, statistic, job);
  const bool by_svd = source.model->method == Method::kSvd;
  for_each_triangle(
      *source.store,
      by_svd ? Estimator::of<SvdRootMaker>(source, statistic, job) : Estimator::of<QrRootMaker>(source, statistic, job),
      job);
}

}  // namespace manyfit
