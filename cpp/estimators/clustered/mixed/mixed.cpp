// Linear mixed models: each fit's design, search and results.
#include <numbers>

#include "estimators/clustered/mixed/search.hpp"
#include "estimators/clustered/satterthwaite.hpp"
#include "layouts/copied.hpp"
#include "triangle/model.hpp"

namespace manyfit {
namespace {

class MixedFit {
 public:
  MixedFit(const FixedEffects& fixed, const MixedModel& model, bool many, Job& job)
      : out_(fixed),
        model_(model),
        many_(many),
        fixed_(fixed),
        random_(model),
        deviance_(fixed_, random_, model.reml, job),
        search_(deviance_, random_, job),
        effects_(model.factors.size()) {}

  void operator()(Index fit, const Columns<double>& table) {
    if (!fixed_.can_be_fitted(fit)) return;
    const bool is_new = !fixed_.repeats(fit, table, many_);
    if (is_new) fault_ = load_design(table);
    std::uint16_t& status = out_.status[fit];
    status |= fault_;
    if (fault_) return;
    const bool is_exact = !fixed_.load_response(fit, table, random_.largest().index.order);
    deviance_.load_response();
    if (is_new) is_identified_ = deviance_.is_identified();
    if (!is_identified_) status |= kNotIdentified;

    const Index k = out_.coefficients(), m = std::ssize(random_.parameters);
    double* rates = model_.variance_rates + fit * m * k * k;
    if (is_exact) {
      lambda_.setZero(random_.effects(), random_.effects());
      std::fill_n(rates, m * k * k, 0.0);
      status |= kBoundary;
    } else {
      if (!search_.run(is_identified_, axes_)) status |= kNotConverged;
      if (axes_.deviations.minCoeff() < kSingular) status |= kBoundary;
      axes_.to_lambda(lambda_);
      deviance_.write_variance_rates(lambda_, k, rates);
    }
    write_estimates(fit);
    write_df(fit, {rates, m, k, deviance_.residual_df()});
  }

 private:
  static constexpr double kSingular = 1e-4;  // as lme4's isSingular

  // Returns the status of a design that cannot be fitted, or 0.
  unsigned load_design(const Columns<double>& table) {
    const Index further = out_.predictors + 1;
    if (!random_.load_levels(table, further)) return kTooFewRows;
    fixed_.load_design(table, random_.largest().index.order);
    if (!random_.load_columns(table, further, fixed_)) return kNonfinite;
    deviance_.load_design();
    return 0;
  }

  void write_estimates(Index fit) {
    const Index k = fixed_.rank();
    const double deviance = deviance_.at(lambda_), df = deviance_.residual_df(), unit = fixed_.y_unit();
    triangle_ = deviance_.triangle();
    const double sigma = triangle_(k, k) / std::sqrt(df);
    model_.sigma[fit] = sigma * unit * fixed_.weight_unit();
    model_.residual_df[fit] = df;
    model_.loglik[fit] = -0.5 * (deviance + df * (1 + std::log(2 * std::numbers::pi) + 2 * std::log(unit))) +
                         fixed_.log_root_weight() - (model_.reml ? fixed_.log_units() : 0);
    beta_ = triangle_.col(k).head(k);
    solve_upper(view(triangle_), k, beta_.data());
    root_.clear(k, k);
    for (Index j = 0; j < k; ++j) {
      root_[j][j] = sigma;
      solve_upper(view(triangle_), j + 1, root_[j]);
    }
    fixed_.write(fit, beta_.data(), root_);
    deviance_.elimination().find_effects(beta_, effects_);
    for (std::size_t f = 0; f < effects_.size(); ++f) write_factor(fit, f, sigma);
  }

  void write_factor(Index fit, std::size_t f, double sigma) {
    const FactorDesign& factor = random_.factors[f];
    const RandomFactor& out = model_.factors[f];
    const Index q = factor.q;
    loadings_ = fixed_.y_unit() * factor.back.lazyProduct(factor.block(lambda_));
    Eigen::Map<MatrixXd> blups(out.blups + fit * out.levels * q, q, out.levels);
    blups.setZero();
    for (Index level = 0; level < factor.levels(); ++level)
      blups.col(factor.index.present[level]) = loadings_.lazyProduct(effects_[f].row(level).transpose());
    loadings_ *= sigma;
    Eigen::Map<MatrixXd>(out.covariance + fit * q * q, q, q) = loadings_.lazyProduct(loadings_.transpose());
  }

  void write_df(Index fit, const VarianceRates& rates) {
    const Index k = out_.coefficients();
    const Eigen::Map<const MatrixXd> root(out_.root + fit * k * k, k, k);  // a row for each coefficient
    for (const Index j : fixed_.kept) {
      whitened_ = root.row(j);
      model_.df[fit * k + j] = rates.df(whitened_.data());
    }
  }

  const FixedEffects& out_;
  const MixedModel& model_;
  bool many_;
  FixedPart fixed_;
  RandomPart random_;
  Deviance deviance_;
  VarianceSearch search_;
  unsigned fault_ = 0;
  bool is_identified_ = true;
  PrincipalAxes axes_;
  MatrixXd lambda_, triangle_, loadings_;
  VectorXd beta_, whitened_;
  Columns<double> root_;
  std::vector<MatrixXd> effects_;
};

}  // namespace

void mixed_models(const Rows& rows, const FixedEffects& fixed, const MixedModel& model, Job& job) {
  for_each_copy(rows, job, [&] {
    return [solver = std::make_shared<MixedFit>(fixed, model, rows.fits() > 1, job)](
               Index fit, Columns<double>& table) { (*solver)(fit, table); };
  });
}

}  // namespace manyfit
