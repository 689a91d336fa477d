// Linear mixed models. With the coefficients and sigma profiled out, the deviance is a function of the relative
// Cholesky factors alone. Their signs do not matter, so they need no bounds, and a variance of zero is an ordinary
// minimum.
#include <cmath>
#include <numbers>
#include <random>
#include <utility>

#include "estimators/clustered/elimination.hpp"
#include "layouts/copied.hpp"
#include "solvers/newton.hpp"
#include "triangle/model.hpp"

namespace manyfit {
namespace {

class MixedFit : Objective {
 public:
  MixedFit(const FixedEffects& fixed, const MixedModel& model, bool many, Job& job)
      : out_(fixed), model_(model), many_(many), fixed_(fixed), newton_(*this, job) {
    for (const RandomFactor& factor : model.factors) {
      const Index q = std::ssize(factor.terms), f = std::ssize(factors_);
      factors_.emplace_back(factor.levels).lambda.clear(q, q);
      for (Index b = 0; b < q; ++b) {
        for (Index a = b; a < q && factor.terms[a] == factor.terms[b]; ++a) parameters_.push_back({f, a, b});
      }
    }
  }

  void operator()(Index fit, const Columns<double>& table) {
    if (!fixed_.can_be_fitted(fit)) return;
    if (!fixed_.repeats(fit, table, many_)) fault_ = load_design(table);
    out_.status[fit] |= fault_;
    if (fault_) return;
    const bool exact = !fixed_.load_response(fit, table, factors_[0].index.order);
    elimination_->load_response();
    std::vector<double> x(parameters_.size());
    if (!exact && !search(x)) out_.status[fit] |= kNotConverged;
    for (std::size_t i = 0; i < x.size(); ++i) {
      if (is_diagonal(i) && std::abs(x[i]) < kSingular) out_.status[fit] |= kBoundary;
    }
    write_df(fit, x, exact);
    write_estimates(fit, at(x));
  }

 private:
  struct Parameter {
    Index factor, row, column;
  };

  static constexpr double kSingular = 1e-4;  // as lme4's isSingular
  static constexpr double kLargest = 1e12;   // past this, the rows have no error of their own to speak of
  // A random effect's column is aliased if the earlier ones leave less than this share of its square.
  static constexpr double kAliasedSquareShare = 1e-24;
  // A smaller rise in the deviance counts as none, as in Newton::minimise.
  static constexpr double kDevianceTolerance = 1e-10;
  // A restart must lower the deviance by the first. Against a search that failed, one that converged may be higher by
  // the second.
  static constexpr double kLeastImprovement = 1e-9, kConvergedPreference = 1e-7;
  // Under this share of its typical size, a standard deviation is near enough to 0 to suspect another minimum.
  static constexpr double kNearZero = 0.2;

  bool is_diagonal(std::size_t i) const { return parameters_[i].row == parameters_[i].column; }
  double residual_df() const { return static_cast<double>(fixed_.rows() - (model_.reml ? fixed_.rank() : 0)); }
  double residual_norm() const { return r_[fixed_.rank()][fixed_.rank()]; }

  // The parameter's value at which the random effect is as large as the standard error of a level's mean.
  double typical_size(std::size_t i) const {
    return std::sqrt(static_cast<double>(factors_[parameters_[i].factor].index.count()) /
                     static_cast<double>(fixed_.rows()));
  }

  // Returns the status of a design that cannot be fitted, or 0.
  unsigned load_design(const Columns<double>& table) {
    const Index n = table.length;
    const Table<Index>& order = factors_[0].index.order;
    Index column = out_.predictors + 1;
    for (std::size_t f = 0; f < factors_.size(); ++f) {
      FactorDesign& factor = factors_[f];
      const std::vector<Index>& terms = model_.factors[f].terms;
      factor.index.read(table[column++], n);
      if (factor.index.count() < 2 || factor.index.count() == n) return kTooFewRows;
      factor.level.resize(factors_.size() > 1 ? n : 0);
      for (std::size_t i = 0; i < factor.level.size(); ++i) factor.level[i] = factor.index.of_row[order[i]];
      factor.z.resize(std::ssize(terms), n);
      factor.back.clear(factor.q(), factor.q());
      for (Index a = 0; a < factor.q(); ++a, ++column) {
        for (Index i = 0; i < n; ++i) factor.z[a][i] = table[column][order[i]];
        if (!standardise(factor, a, std::ranges::find(terms, terms[a]) - terms.begin())) return kNonfinite;
      }
    }
    fixed_.load_design(table, order);
    r_.clear(fixed_.rank() + 1, fixed_.rank() + 1);
    elimination_ = factors_.size() == 1 ? one_factor(fixed_, factors_[0]) : several_factors(fixed_, factors_);
    return 0;
  }

  // So that neither the units nor the origin of a slope's column can matter. Its term starts at column `first`.
  static bool standardise(FactorDesign& factor, Index a, Index first) {
    const Index n = factor.z.length;
    double *z = factor.z[a], *back = factor.back[a];
    back[a] = 1 / normalise_values(z, n);
    const double before = dot(z, z, n);
    for (int pass = 0; pass < 2; ++pass) {
      for (Index b = first; b < a; ++b) {
        const double part = dot(factor.z[b], z, n) / static_cast<double>(n);
        add_multiple(z, -part, factor.z[b], n);
        add_multiple(back, -part, factor.back[b], a);
      }
    }
    const double left = dot(z, z, n),
                 scale = left > kAliasedSquareShare * before ? std::sqrt(static_cast<double>(n) / left) : 0;
    for (Index i = 0; i < n; ++i) z[i] *= scale;
    for (Index b = 0; b <= a; ++b) back[b] *= scale;
    return before < kInfinity;
  }

  // The deviance, less a constant.
  double at(const std::vector<double>& x) override {
    // A deviance that falls for ever must not be followed until the squares underflow.
    if (!std::ranges::all_of(x, [](double value) { return std::abs(value) < 1e3 * kLargest; })) return kInfinity;
    for (std::size_t i = 0; i < x.size(); ++i)
      factors_[parameters_[i].factor].lambda[parameters_[i].column][parameters_[i].row] = x[i];
    double value = elimination_->factor(r_);
    for (Index j = 0; model_.reml && j < fixed_.rank(); ++j) value += 2 * std::log(r_[j][j]);
    const double misfit = residual_df() * std::log(residual_norm() * residual_norm() / residual_df());
    rounding_ = 4 * kEpsilon * (std::abs(value) + std::abs(misfit) + residual_df()) + elimination_->rounding;
    return std::isnan(value + misfit) ? kInfinity : value + misfit;
  }

  double rounding() const override { return rounding_; }

  double parameter_scale(const std::vector<double>& x, Index i) const override {
    double square = 0;
    for (std::size_t j = 0; j < x.size(); ++j) {
      if (parameters_[j].factor == parameters_[i].factor && parameters_[j].row == parameters_[i].row)
        square += x[j] * x[j];
    }
    return typical_size(i) + std::sqrt(square);
  }

  bool may_have_local_minima(const std::vector<double>& x) const {
    for (std::size_t i = 0; i < x.size() && x.size() <= 21; ++i) {
      const FactorDesign& factor = factors_[parameters_[i].factor];
      const bool few = factor.q() > 1 && factor.index.count() <= 3 * factor.q() * factor.q() + 4;
      if (few && is_diagonal(i) && std::abs(x[i]) < kNearZero * typical_size(i)) return true;
    }
    return false;
  }

  // Sets to 0 the small parameters, and those of aliased columns, wherever that does not raise the deviance.
  void round_to_zero(std::vector<double>& x, double deviance) {
    for (std::size_t i = 0; i < x.size(); ++i) {
      const auto [factor, row, column] = parameters_[i];
      if (std::abs(x[i]) > 0.01 * typical_size(i) && factors_[factor].back[row][row] != 0) continue;
      const double before = std::exchange(x[i], 0);
      if (at(x) > deviance + std::max(kDevianceTolerance, 4 * rounding_)) x[i] = before;
    }
  }

  bool search(std::vector<double>& x) {
    const auto start = [&](double size) {
      std::vector<double> point(x.size());
      for (std::size_t i = 0; i < x.size(); ++i) point[i] = is_diagonal(i) ? size * typical_size(i) : 0;
      return point;
    };
    double best = kInfinity, size = 1;
    for (double trial = 0.3; trial < 10 || (size * 3 >= trial * 0.99 && trial < kLargest); trial *= 3) {
      if (const double value = at(start(trial)); value < best) {
        best = value;
        size = trial;
      }
    }
    bool converged = newton_.minimise(x = start(size), best);
    const auto try_from = [&](std::vector<double> point) {
      double value;
      const bool done = newton_.minimise(point, value);
      if (value < best - (done && !converged ? -kConvergedPreference : kLeastImprovement)) {
        best = value;
        x = point;
        converged = done;
      }
    };
    // Few levels can give a second minimum, with other variances at zero. It is sought wherever the first is shallow.
    const std::vector<double> first = x;
    for (std::size_t i = 0; i < x.size(); ++i) {
      if (!is_diagonal(i)) continue;
      std::vector<double> point = first;
      const bool near_zero = std::abs(first[i]) < kNearZero * typical_size(i);
      point[i] = near_zero ? 3 * parameter_scale(first, i) : 0.01 * typical_size(i);
      const double rise = at(point) - best;
      if (!converged || rise < (x.size() > 1 ? 15 : 3)) try_from(point);
    }
    // A singular covariance from a handful of levels may be one of several. The starts are the same for every fit.
    std::minstd_rand random;
    const auto uniform = [&] { return static_cast<double>(random()) / std::minstd_rand::max(); };
    for (int attempt = may_have_local_minima(first) ? std::min<int>(x.size() + 2, 8) : 0; attempt > 0; --attempt) {
      std::vector<double> point(x.size());
      const double scale = std::max(size, 1.0) * std::pow(30.0, uniform());
      for (std::size_t i = 0; i < x.size(); ++i) point[i] = scale * typical_size(i) * (2 * uniform() - 1);
      try_from(point);
    }
    round_to_zero(x, best);
    return converged && std::ranges::all_of(x, [](double value) { return std::abs(value) < kLargest; });
  }

  // Row j is column j of inv(R) times sigma.
  void find_root() {
    const Index k = fixed_.rank();
    root_.clear(k, k);
    for (Index j = 0; j < k; ++j) {
      root_[j][j] = residual_norm() / std::sqrt(residual_df());
      solve_upper(r_, j + 1, root_[j]);
    }
  }

  // Satterthwaite's 2 / var(log(se^2)). At a minimum it is the same in any smooth parameters; in these, with log(sigma)
  // measured from its profile, the Hessian is that of the profiled deviance beside the residual degrees of freedom.
  void write_df(Index fit, std::vector<double> x, bool exact) {
    const Index k = fixed_.rank(), size = exact ? 0 : std::ssize(x);
    if (!exact) newton_.differentiate(x);
    gradients_.clear(k, size);
    for (Index i = 0; i < size; ++i) {
      const double centre = x[i];
      for (const double sign : {1.0, -1.0}) {
        x[i] = centre + sign * newton_.steps[i];
        at(x);
        find_root();
        for (Index j = 0; j < k; ++j) fixed_.unscale(root_[j]);
        for (Index c = 0; c < k; ++c) {
          double error = 0;
          for (Index j = 0; j < k; ++j) error = std::hypot(error, root_[j][c]);
          gradients_[c][i] = sign > 0 ? error : std::log(gradients_[c][i] / error);
        }
      }
      x[i] = centre;
    }
    for (Index c = 0; c < k; ++c) {
      model_.df[fit * out_.coefficients() + fixed_.kept[c]] =
          1 / (1 / residual_df() + (exact ? 0 : newton_.inverse_form(gradients_[c])));
    }
  }

  void write_estimates(Index fit, double deviance) {
    const Index k = fixed_.rank();
    const double unit = fixed_.y_unit(), sigma = model_.sigma[fit] = residual_norm() / std::sqrt(residual_df()) * unit;
    model_.loglik[fit] = -0.5 * (deviance + residual_df() * (1 + std::log(2 * std::numbers::pi) + 2 * std::log(unit))) -
                         (model_.reml ? fixed_.log_units() : 0);
    std::vector<double> beta(r_[k], r_[k] + k);
    solve_upper(r_, k, beta.data());
    find_root();
    fixed_.write(fit, beta.data(), root_);
    elimination_->modes(beta.data(), modes_);
    const double* modes = modes_.data();
    for (std::size_t f = 0; f < factors_.size(); ++f) {
      const FactorDesign& factor = factors_[f];
      const Index q = factor.q(), levels = model_.factors[f].levels;
      root_.clear(q, q);
      for (Index b = 0; b < q; ++b) {
        for (Index a = b; a < q; ++a) add_multiple(root_[b], factor.lambda[b][a], factor.back[a], q);
      }
      double *covariance = model_.factors[f].covariance + fit * q * q,
             *blups = model_.factors[f].blups + fit * levels * q;
      std::fill_n(covariance, q * q, 0.0);
      std::fill_n(blups, levels * q, 0.0);
      for (Index b = 0; b < q; ++b) {
        for (Index a = 0; a < q * q; ++a) covariance[a] += (sigma * root_[b][a / q]) * (sigma * root_[b][a % q]);
      }
      for (const Index level : factor.index.present) {
        for (Index b = 0; b < q; ++b, ++modes) {
          for (Index a = 0; a < q; ++a) blups[level * q + a] += *modes * unit * root_[b][a];
        }
      }
    }
  }

  const FixedEffects& out_;
  const MixedModel& model_;
  bool many_;
  FixedPart fixed_;
  Newton newton_;
  std::vector<FactorDesign> factors_;
  std::vector<Parameter> parameters_;
  std::unique_ptr<Elimination> elimination_;
  unsigned fault_ = 0;
  double rounding_ = 0;
  Columns<double> r_, root_, gradients_;
  std::vector<double> modes_;
};

}  // namespace

void mixed_models(const Rows& rows, const FixedEffects& fixed, const MixedModel& model, Job& job) {
  for_each_copy(rows, job, [&] {
    return [solver = std::make_shared<MixedFit>(fixed, model, rows.fits() > 1, job)](
               Index fit, Columns<double>& table) { (*solver)(fit, table); };
  });
}

}  // namespace manyfit
