#include "estimators/clustered/satterthwaite.hpp"

#include "linalg/dense.hpp"
#include "linalg/portable/decompositions.hpp"

namespace manyfit {

double VarianceRates::df(double* whitened) const {
  normalise_values(whitened, k);
  const auto w = as_vector(whitened, k);
  const double square = w.squaredNorm();
  double half_variance = 1 / residual_df;
  for (Index d = 0; d < count; ++d) {
    const Eigen::Map<const MatrixXd> matrix(matrices + d * k * k, k, k);
    double form = 0;
    for (Index j = 0; j < k; ++j) form += w[j] * matrix.col(j).dot(w);
    half_variance += (form / square) * (form / square);
  }
  return 1 / half_variance;
}

namespace {

class ComponentTests {
 public:
  double operator()(const double* root, const VarianceRates& rates, const double* matrix,
                    const HypothesisRows& hypothesis, Index rank) {
    k_ = rates.k;
    rows_ = Eigen::Map<const MatrixXd>(matrix + hypothesis.first * k_, k_, hypothesis.count);
    if (hypothesis.basis != HypothesisBasis::kAsGiven) rescale(hypothesis);
    whitened_ = Eigen::Map<const MatrixXd>(root, k_, k_).transpose().lazyProduct(rows_);
    if (rank < 1 || rank > hypothesis.count || !whitened_.allFinite()) return kNaN;
    if (hypothesis.count == 1) return rates.df(whitened_.data());
    find_components();
    own_df_.resize(rank);
    for (Index j = 0; j < rank; ++j) {
      component_ = whitened_.lazyProduct(svd_.vectors().col(j));
      own_df_[j] = rates.df(component_.data());
    }
    return pooled_df();
  }

 private:
  void rescale(const HypothesisRows& hypothesis) {
    for (Index j = hypothesis.count - 1; j >= 0; --j) {
      const Index own = hypothesis.own_columns[j];
      if (rows_(own, j) == 0) continue;
      rows_.col(j) /= double{rows_(own, j)};
      for (Index i = 0; hypothesis.basis == HypothesisBasis::kIdentity && i < j; ++i)
        rows_.col(i) -= double{rows_(own, i)} * rows_.col(j);
    }
  }

  // The principal components of the rows' estimates, as an orthonormal basis in whitened_ times the SVD's vectors. They
  // stay independent whatever the units, which the eigenvectors of a covariance matrix would not.
  void find_components() {
    constexpr double kRoundingShare = 1e-13;  // of a row that the earlier ones span
    const Index count = whitened_.cols();
    r_.setZero(count, count);
    for (Index j = 0; j < count; ++j) {
      const double unit = normalise_values(&whitened_(0, j), k_), before = whitened_.col(j).norm();
      const double left = orthogonalise(&whitened_(0, j), view(whitened_), j, k_, &r_(0, j));
      r_(j, j) = left > kRoundingShare * before ? left : 0;
      whitened_.col(j) *= r_(j, j) > 0 ? 1 / left : 0;
      r_.col(j) *= unit;
    }
    svd_.compute(r_);
  }

  // The F distribution with the mean of the components' squared t statistics. That is infinite up to 2 degrees of
  // freedom, unless all have the same and the distribution is exact.
  double pooled_df() const {
    constexpr double kSameShare = 1e-6, kLeastWithMean = 2;
    if (own_df_.hasNaN()) return kNaN;
    const double least = own_df_.minCoeff();
    if (own_df_.maxCoeff() - least <= kSameShare * least) return own_df_.mean();
    if (least <= kLeastWithMean) return kLeastWithMean;
    return kLeastWithMean + 1 / (own_df_ - kLeastWithMean).inverse().mean();
  }

  Index k_ = 0;
  MatrixXd rows_, whitened_, r_;  // the first two have a column for each row of the hypothesis
  VectorXd component_;
  ArrayXd own_df_;
  LeftSvd svd_;
};

}  // namespace

JointTest make_joint_test() {
  return [tests = std::make_shared<ComponentTests>()](const auto&... arguments) { return (*tests)(arguments...); };
}

}  // namespace manyfit
