#include "estimators/clustered/mixed/derivatives.hpp"

namespace manyfit {

void Derivatives::compute(Elimination& elimination, bool reml, Curvature curvature) {
  const bool is_exact = curvature == Curvature::kExact;
  const Index m = std::ssize(random_.parameters);
  runs_ = &elimination.runs;
  elimination.find_modes(modes_);
  const Index y = modes_.cols() - 1;
  integrated_ = reml ? y : y - fixed_.rank();
  residual_df_ = static_cast<double>(fixed_.rows() - (reml ? fixed_.rank() : 0));

  forms_.resize(m);
  for (VectorXd* vector : {&gradient, &traces_}) vector->resize(m);
  for (MatrixXd* matrix : {&hessian, &pair_traces_, &response_terms_}) matrix->setZero(m, m);
  elimination.find_traces(traces_);
  if (is_exact) elimination.find_pair_traces(pair_traces_);
  for (Index i = 0; i < m; ++i) {
    const auto [a, b] = random_.parameters[i];
    find_forms(i, is_exact ? 0 : y);
    traces_[i] -= 2 * rows_of(a).leftCols(integrated_).cwiseProduct(rows_of(b).leftCols(integrated_)).sum();
    gradient[i] = traces_[i] - residual_df_ * forms_[i](y, y);
  }
  add_cross_terms(elimination, is_exact ? 0 : y);

  for (Index i = 0; i < m; ++i) {
    for (Index j = 0; j <= i; ++j) {
      const MatrixXd &own = forms_[i], &other = forms_[j];
      response_terms_(i, j) -= own.col(y).head(y).dot(other.col(y).head(y));
      hessian(i, j) = residual_df_ * (response_terms_(i, j) - own(y, y) * other(y, y));
      if (!is_exact) continue;
      const Index count = integrated_;
      pair_traces_(i, j) += own.topLeftCorner(count, count).cwiseProduct(other.topLeftCorner(count, count)).sum();
      hessian(i, j) += residual_df_ * response_terms_(i, j) - pair_traces_(i, j);
    }
  }
}

// Their columns from `first` on.
void Derivatives::find_forms(Index i, Index first) {
  const auto [a, b] = random_.parameters[i];
  const auto left = rows_of(a), right = rows_of(b);
  MatrixXd& form = forms_[i];
  form.resize(modes_.cols(), modes_.cols());
  for (Index c = first; c < form.cols(); ++c) {
    for (Index r = 0; r <= c; ++r) {
      const double product = left.col(r).dot(right.col(c));
      form(r, c) = form(c, r) = product + (a == b ? product : right.col(r).dot(left.col(c)));
    }
  }
}

// The terms w' E_i D E_j w, for the modes w from `first` on.
void Derivatives::add_cross_terms(Elimination& elimination, Index first) {
  const Index count = modes_.cols() - first;
  const auto moved_rows = [&](Index effect) {
    return moved_.middleRows((*runs_)[effect].start, (*runs_)[effect].length);
  };
  for (Index i = 0; i < gradient.size(); ++i) {
    const auto [a, b] = random_.parameters[i];
    moved_.setZero(modes_.rows(), count);
    moved_rows(a) = rows_of(b).rightCols(count);
    moved_rows(b) += rows_of(a).rightCols(count);
    elimination.apply_d(moved_);
    for (Index j = 0; j <= i; ++j) {
      const auto [c, d] = random_.parameters[j];
      const auto sum_over = [&](Index start, Index columns) {
        return (rows_of(c).middleCols(start, columns).cwiseProduct(moved_rows(d).middleCols(start - first, columns)) +
                rows_of(d).middleCols(start, columns).cwiseProduct(moved_rows(c).middleCols(start - first, columns)))
            .sum();
      };
      response_terms_(i, j) = sum_over(modes_.cols() - 1, 1);
      if (first == 0) pair_traces_(i, j) -= 2 * sum_over(0, integrated_);
    }
  }
}

MatrixXd Derivatives::expected_information() const {
  return pair_traces_ - traces_.lazyProduct(traces_.transpose()) / residual_df_;
}

// The variance is sigma^2, which is profiled, times a form in inv(X' inv(V) X).
void Derivatives::add_variance_rate(Index parameter, double multiple, Eigen::Ref<MatrixXd> to) const {
  const Index k = fixed_.rank(), y = modes_.cols() - 1;
  to += multiple * forms_[parameter].block(y - k, y - k, k, k);
  to.diagonal().array() -= multiple * forms_[parameter](y, y);
}

}  // namespace manyfit
