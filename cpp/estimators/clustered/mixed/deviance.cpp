#include "estimators/clustered/mixed/deviance.hpp"

namespace manyfit {

void Deviance::load_design() {
  elimination_.reset();  // before the next takes its memory
  elimination_ = choose_elimination(fixed_, random_, job_);
}

void Deviance::load_response() {
  elimination_->load_response();
  has_value_ = false;
}

// The restricted likelihood is flat, everywhere, along any null vector of its expected information. Under ML such a
// variance may come out as zero, but not because the rows say so.
bool Deviance::is_identified() {
  // The information is at most 4 for each level. Rounding leaves about eps of that, times the condition number.
  constexpr double kLeastInformation = 1e-11, kRoundings = 100;
  // A variance with less than this may only be drowned by another factor's, so its deviation is raised by the next.
  constexpr double kWeakInformation = 1e-6, kRaise = 100;
  constexpr int kMostRaises = 2;
  if (random_.can_match_every_row()) return false;
  spare_.setZero(random_.effects(), random_.effects());
  for (Index effect = 0; effect < random_.effects(); ++effect)
    spare_(effect, effect) = random_.factor(effect).typical_deviation;
  VectorXd per_level(random_.parameters.size());
  for (Index i = 0; i < per_level.size(); ++i)
    per_level[i] = 1 / std::sqrt(static_cast<double>(random_.factor(random_.parameters[i].row).levels()));
  has_value_ = false;
  for (int raises = 0; raises <= kMostRaises; ++raises) {
    if (std::isnan(elimination_->factor(spare_, r_))) return raises == 0;  // then the search will say that it failed
    derivatives_.compute(*elimination_, true, Curvature::kExact);
    block_ = per_level.asDiagonal() * derivatives_.expected_information() * per_level.asDiagonal();
    eigen_.compute(block_);
    const double rounding =
        kRoundings * (kEpsilon * std::pow(kRaise, raises) + elimination_->rounding * per_level.squaredNorm());
    if (eigen_.values()[0] > kLeastInformation + rounding) return true;
    bool has_weak = false;
    for (Index i = 0; i < per_level.size(); ++i) {
      const auto [row, column] = random_.parameters[i];
      if (row != column || block_(i, i) > kWeakInformation) continue;
      spare_(row, row) *= kRaise;
      has_weak = true;
    }
    if (!has_weak) break;
  }
  return false;
}

double Deviance::at(const MatrixXd& lambda) {
  // A deviance that falls for ever must not be followed until the squares underflow.
  constexpr double kLargestTried = 1e3 * kLargestDeviation;
  constexpr double kRoundingShare = 4 * kEpsilon;  // of the terms
  constexpr Index kSlowRows = 4096;                // from here on, an evaluation repays a check for Ctrl-C
  if (has_value_ && lambda == last_lambda_) return value_;
  if (!(lambda.array().abs() < kLargestTried).all()) return kInfinity;
  if (fixed_.rows() > kSlowRows || ++evaluations_ % kStepsPerCheckpoint == 0) job_.checkpoint();
  last_lambda_ = lambda;
  has_value_ = true;
  const double of_rows = elimination_->factor(lambda, r_);
  if (std::isnan(of_rows)) return value_ = misfit_ = kInfinity;
  const Index k = fixed_.rank();
  double of_fixed_effects = 0;
  for (Index j = 0; reml_ && j < k; ++j) of_fixed_effects += 2 * std::log(r_(j, j));
  misfit_ = residual_df() * std::log(r_(k, k) * r_(k, k) / residual_df());
  const double terms = of_rows + std::abs(of_fixed_effects) + std::abs(misfit_) + residual_df();
  rounding_ = kRoundingShare * terms + elimination_->rounding;
  value_ = of_rows + of_fixed_effects + misfit_;
  if (std::isnan(value_)) value_ = kInfinity;
  return value_;
}

void Deviance::find_axes(const MatrixXd& lambda, PrincipalAxes& to) {
  to.axes.setZero(lambda.rows(), lambda.cols());
  to.deviations.resize(lambda.cols());
  for (const auto [first, size] : random_.terms) {
    if (size == 1) {
      to.axes(first, first) = std::copysign(1.0, lambda(first, first));
      to.deviations[first] = std::abs(lambda(first, first));
      continue;
    }
    block_ = lambda.block(first, first, size, size);
    svd_.compute(block_);
    to.axes.block(first, first, size, size) = svd_.vectors();
    to.deviations.segment(first, size) = svd_.values();
  }
}

const Expansion& Deviance::expand(const MatrixXd& lambda, Curvature curvature) {
  // The derivatives come as multiples of the variances, so one of zero is raised to this share of the least that tells.
  // That moves them by its square, and rounding by eps over its square.
  constexpr double kFloorShare = 1e-4;
  find_axes(lambda, centre_);
  floored_ = centre_;
  for (Index effect = 0; effect < random_.effects(); ++effect) {
    double& deviation = floored_.deviations[effect];
    deviation = std::max(deviation, kFloorShare * random_.factor(effect).least_deviation);
  }
  floored_.to_lambda(spare_);
  const Index m = std::ssize(random_.parameters);
  expansion_.gradient.setConstant(m, kNaN);
  expansion_.hessian.setZero(m, m);
  if (!std::isfinite(at(spare_))) return expansion_;
  derivatives_.compute(*elimination_, reml_, curvature);

  // A step at (a, b) adds deviation[b] times itself to the covariance of axes a and b; and with another at (c, b),
  // their product to that of a and c.
  const auto per_covariance = [&](Parameter own) {
    return 1 / (floored_.deviations[own.row] * floored_.deviations[own.column]);
  };
  chain_.resize(m);
  for (Index i = 0; i < m; ++i) {
    const Parameter own = random_.parameters[i];
    chain_[i] = step_scale(own.row) * centre_.deviations[own.column] * per_covariance(own);
    expansion_.gradient[i] = chain_[i] * derivatives_.gradient[i];
    for (Index j = 0; j <= i; ++j) {
      const Parameter other = random_.parameters[j];
      expansion_.hessian(i, j) = chain_[i] * chain_[j] * derivatives_.hessian(i, j);
      if (other.column != own.column) continue;
      const Index joint = i + other.row - own.column;  // the parameter (own.row, other.row)
      expansion_.hessian(i, j) += step_scale(own.row) * step_scale(other.row) * derivatives_.gradient[joint] *
                                  per_covariance(random_.parameters[joint]);
    }
  }
  return expansion_;
}

void Deviance::move(const VectorXd& step, double length, MatrixXd& to) const {
  centre_.to_lambda(to);
  for (Index i = 0; i < step.size(); ++i) {
    const auto [row, column] = random_.parameters[i];
    to.col(column) += length * step[i] * step_scale(row) * centre_.axes.col(row);
  }
}

// As in lmerTest, the directions in which the deviance does not curve upwards are left out.
void Deviance::write_variance_rates(const MatrixXd& lambda, Index size, double* rates) {
  const Index m = std::ssize(random_.parameters), k = fixed_.rank();
  const bool is_finite = expand(lambda, Curvature::kExact).gradient.allFinite();
  std::fill_n(rates, m * size * size, is_finite ? 0 : kNaN);
  eigen_.compute(expansion_.hessian);
  for (Index d = 0; d < m; ++d) {
    if (!(eigen_.values()[d] > kFlatCurvature)) continue;
    Eigen::Map<MatrixXd> rate(rates + d * size * size, size, size);
    for (Index i = 0; i < m; ++i) {
      const double multiple = chain_[i] * eigen_.vectors()(i, d) / std::sqrt(eigen_.values()[d]);
      derivatives_.add_variance_rate(i, multiple, rate.topLeftCorner(k, k));
    }
  }
}

}  // namespace manyfit
