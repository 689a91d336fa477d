#include "inference/constrained.hpp"

#include "inference/constraint.hpp"
#include "triangle/pack.hpp"

namespace manyfit {
namespace {

template <class V>
class ConstrainedSink : public RootSink<V> {
 public:
  ConstrainedSink(const RootSource& source, const ConstraintProblem& problem, const ConstrainedEstimates& out)
      : source_(source),
        problem_(problem),
        out_(out),
        k_(source.k),
        first_(source.model->first()),
        by_svd_(source.model->method == Method::kSvd),
        constrainer_(k_),
        directions_(problem.constraints.count, k_),
        null_basis_(by_svd_ ? k_ : 0, k_),
        steps_(problem.constraints.count),
        has_coef_(k_),
        has_se_(k_),
        unit_se_(k_),
        coef_(k_),
        se_(k_),
        line_(first_ + k_),
        triangle_(by_svd_ ? source.store->size : 0),
        residuals_(triangle_.size),
        packer_(*source.store),
        unit_vector_(k_) {}

  void prepare(Root<V>& root, const Index* fits) override {
    root_ = &root;
    const Combinations& constraints = problem_.constraints;
    for (Index row = 0; row < constraints.count; ++row) {
      steps_[row].direction = directions_[row];
      constrainer_.impose(root, constraints[row], is_needed<V>(constraints, row, fits), steps_[row]);
    }
    if (by_svd_ && root.has_null) constrainer_.shorten(root, null_basis_);
    deficient_ = Mask<V>{};
    in_range_ = invert(Mask<V>{});
    V* scratch = coef_;
    for (Index i = 0; i < k_; ++i) {
      const Mask<V> undetermined = root.has_null_vector(i);
      deficient_ |= undetermined;
      has_coef_[i] = has_se_[i] = by_svd_ ? invert(Mask<V>{}) : invert(undetermined);
      if (by_svd_) {
        unit_vector_[i] = 1;
        has_se_[i] = root.is_estimable(unit_vector_.data(), scratch);
        unit_vector_[i] = 0;
      }
      root.whiten_coefficient(i, scratch);
      unit_se_[i] = safe_norm(scratch, k_);
      for (Index j = 0; j < k_; ++j) in_range_ &= is_finite(root.columns[j][i]);
    }
  }

  void take(const Index* fits) override {
    read_coefficients<V>(problem_.coef, fits, k_, coef_);
    read_rows<V>(problem_.line, fits, first_ + k_, line_);
    V residual_norm = read_values<V>(problem_.residual_norm, fits), rank = read_values<V>(problem_.rank, fits);
    const V nobs = read_values<V>(source_.store->nobs, fits);
    const Mask<V> was_solved = residual_norm == residual_norm;
    const Mask<V> truncated = was_solved & (rank < min(nobs, splat<V>(static_cast<double>(k_))));
    for (Index row = 0; row < problem_.constraints.count; ++row) {
      const ConstraintStep<V>& step = steps_[row];
      const V gap = problem_.values[row] - combine<V>(problem_.constraints[row], coef_, k_);
      for (Index i = 0; i < k_; ++i) {
        coef_[i] = mul_add(gap, i == 0 ? root_->unshifted_first(step.direction) : step.direction[i], coef_[i]);
        line_[first_ + i] = mul_add(gap, step.direction[i], line_[first_ + i]);
      }
      const V norms[] = {residual_norm, gap * step.cost};
      residual_norm = select(step.cost != 0.0, safe_norm(norms, 2), residual_norm);
      rank -= keep(step.cost != 0.0, splat<V>(1));
    }
    if (by_svd_ && root_->has_null) {
      constrainer_.project_out(null_basis_, k_, coef_);
      std::copy_n(coef_.get(), k_, line_ + first_);
      residual_norm = select(truncated, residual_norm_of_line(fits), residual_norm);
    }
    Mask<V> solved = in_range_ & (residual_norm == residual_norm);
    for (Index i = 0; i < k_; ++i) solved &= is_finite(coef_[i]);
    const V df = keep(solved, nobs - rank);
    write_coefficients(solved, or_nan(df > 0.0, residual_norm / sqrt(df)), fits);
    write_values(or_nan(solved, residual_norm), out_.residual_norm, fits);
    write_values(keep(solved, rank), out_.rank, fits);
    write_status(was_solved, solved, df, fits);
  }

 private:
  // The SVD drops directions that are only nearly null, so a move along one is not quite free. Its line is not shifted.
  V residual_norm_of_line(const Index* fits) {
    packer_.read(triangle_, fits);
    const Index y = triangle_.size - 1;
    for (Index i = 0; i <= y; ++i) {
      const auto entry = [&](Index c) {
        return i == 0 ? mul_add(triangle_.shift[c], triangle_.r[0][0], triangle_.r[0][c]) : triangle_.r[i][c];
      };
      residuals_[i] = entry(y);
      for (Index c = std::max(i, first_); c < y; ++c) residuals_[i] = mul_add(-entry(c), line_[c], residuals_[i]);
    }
    return safe_norm<V>(residuals_, y + 1);
  }

  void write_coefficients(Mask<V> solved, V sigma, const Index* fits) {
    if (problem_.pinned_by_fit) read_rows<V>(problem_.pinned, fits, k_, se_);
    for (Index i = 0; i < k_; ++i) {
      const V pinned = problem_.pinned_by_fit ? se_[i] : splat<V>(problem_.pinned[i]);
      const Mask<V> is_free = pinned != pinned;
      coef_[i] = or_nan<V>(solved & has_coef_[i], select(is_free, coef_[i], pinned));
      se_[i] = or_nan<V>(has_se_[i] | invert(is_free), keep(is_free, unit_se_[i]) * sigma);
    }
    for (Index c = 0; c < first_ + k_; ++c) line_[c] = or_nan(solved, line_[c]);
    write_rows<V>(coef_, k_, out_.coef, fits);
    write_rows<V>(se_, k_, out_.se, fits);
    write_rows<V>(line_, first_ + k_, out_.line, fits);
  }

  // A constrained fit earns afresh the flags that depend on the rank or on the covariance.
  void write_status(Mask<V> was_solved, Mask<V> solved, V df, const Index* fits) const {
    const auto flag = [](Mask<V> where, Status value) { return keep(where, splat<V>(value)); };
    const V kept = per_lane<V>([&](int l) {
      return static_cast<double>(problem_.status[fits[l]] & (kIllConditioned | kTooFewRows | kNonfinite));
    });
    const V earned = flag(deficient_, kRankDeficient) + flag(df <= 0.0, kNoResidualDf);
    write_values(select(solved, kept + earned, select(was_solved, splat<V>(kNonfinite), kept)), out_.status, fits);
  }

  const RootSource& source_;
  const ConstraintProblem& problem_;
  const ConstrainedEstimates& out_;
  Index k_, first_;
  bool by_svd_;
  Constrainer<V> constrainer_;
  const Root<V>* root_ = nullptr;
  Matrix<V> directions_, null_basis_;
  Buffer<ConstraintStep<V>> steps_;
  Mask<V> deficient_{}, in_range_{};
  Buffer<Mask<V>> has_coef_, has_se_;
  Buffer<V> unit_se_, coef_, se_, line_;
  Triangle<V> triangle_;
  Buffer<V> residuals_;
  TrianglePacker<V> packer_;
  std::vector<double> unit_vector_;
};

template <class V>
class RootWriter : public RootSink<V> {
 public:
  RootWriter(const RootSource& source, const RootArrays& out) : k_(source.k), square_(k_ * k_), out_(out) {}

  void prepare(Root<V>& root, const Index*) override { root_ = &root; }

  void take(const Index* fits) override {
    const V residual_norm = read_values<V>(out_.residual_norm, fits);
    const Mask<V> solved = residual_norm == residual_norm;
    const auto write = [&](Index rows, double* table, auto entry) {
      for (Index j = 0; j < rows; ++j) {
        for (Index i = 0; i < k_; ++i) square_[j * k_ + i] = entry(j, i);
      }
      if (table) write_rows<V>(square_, rows * k_, table, fits);
    };
    write(k_, out_.root, [&](Index j, Index i) { return or_nan(solved, root_->columns[j][i]); });
    if (!out_.null) return;
    const bool has_null = root_->has_null;
    write(k_, out_.null, [&](Index j, Index i) { return has_null ? keep(solved, root_->null[j][i]) : V{}; });
    write(std::min<Index>(k_, 1), out_.null_tolerance,
          [&](Index, Index j) { return has_null ? keep(solved, root_->null_tolerance[j]) : V{}; });
  }

 private:
  Index k_;
  const Root<V>* root_ = nullptr;
  Buffer<V> square_;
  const RootArrays& out_;
};

}  // namespace

void constrain(const RootSource& source, const ConstraintProblem& problem, const ConstrainedEstimates& out, Job& job) {
  for_each_root(source, Statistic::of<ConstrainedSink>(source, problem, out), job);
}

void write_roots(const RootSource& source, const RootArrays& out, Job& job) {
  for_each_root(source, Statistic::of<RootWriter>(source, out), job);
}

}  // namespace manyfit
