#include "estimators/serial/ar1.hpp"

#include "estimators/serial/rho_rates.hpp"
#include "estimators/serial/shared_lags.hpp"
#include "estimators/write_estimates.hpp"
#include "layouts/shared/design.hpp"
#include "triangle/pack.hpp"

namespace manyfit {
namespace {

// One fit in each lane; or if `pooled`, one fit whose rows take all the lanes.
class Ar1Fitter {
 public:
  Ar1Fitter(const Rows& rows, const Ar1Problem& problem, const Ar1Results& out, bool pooled, Job& job)
      : problem_(problem),
        out_(out),
        size_(rows.size),
        reader_(problem.triangles),
        packer_(out.triangles),
        start_(size_),
        final_(size_),
        basis_(problem.model, job),
        pass_(rows, problem.times, basis_, pooled),
        shared_(basis_),
        criterion_(basis_, job),
        search_(criterion_, size_),
        factor_(size_),
        whitened_(size_, size_),
        row_(size_),
        solution_(problem.model, job),
        writer_(out.estimates, problem.model.coefficients()) {
    if (out.rates) rates_.emplace(problem.model, basis_, out);
  }

  template <class Source>
  void fit(Source& rows) {
    Index fits[kLanes];
    for (int l = 0; l < kLanes; ++l) fits[l] = rows.fits[pass_.sums.pooled ? 0 : l];
    const auto scan = [&] {
      if constexpr (std::is_same_v<Source, StripRows>) {
        rows.scan(pass_);
      } else {
        rows.scan_in_order(pass_);
      }
      pass_.finish();
      criterion_.use(pass_.sums, df_, is_restricted_);
    };
    start(fits);
    if (any(active_)) {
      const bool is_shared = share_design(rows, fits);
      if (!is_shared) scan();
      active_ = search_.find(active_, is_shared, optimum_);
      if (const VecMask inexact = whiten(); any(inexact)) {
        basis_.replace(whitened_, inexact);
        scan();
        search_.refine(inexact, optimum_);
        whiten();
      }
    }
    write(fits);
  }

 private:
  // Residuals under this share of y's norm are its rounding.
  static constexpr double kExactFitShare = 1e-14;
  // A pivot with less of its column's square has lost over four digits. The rows are then summed again, in a basis
  // that is orthonormal at that rho.
  static constexpr double kLeastPivotShare = 1e-4;

  // Loads the least-squares fits, with a neighbour standing in for one that has no estimates.
  void start(const Index* fits) {
    const Vec own_norm = read_values<Vec>(problem_.residual_norm, fits);
    solved_ = own_norm == own_norm;
    active_ = VecMask{};
    optimum_ = {};
    if (!any(solved_)) return;
    leader_ = 0;
    while (!solved_[leader_]) ++leader_;
    Index sources[kLanes];
    for (int l = 0; l < kLanes; ++l) sources[l] = fits[solved_[l] ? l : leader_];
    reader_.read_next(start_, sources);
    const Vec rank = read_values<Vec>(problem_.rank, sources);
    basis_.load(start_, read_values<Vec>(problem_.residual_norm, sources));
    df_ = start_.nobs - rank;
    is_restricted_ = problem_.model.intercept ? VecMask{} : basis_.rank() > rank;
    // With one degree of freedom, every rho fits equally well.
    active_ = solved_ & (df_ > 1.0) & (basis_.t[size_ - 1][size_ - 1] > kExactFitShare * basis_.scaled_y_norm());
  }

  template <class V>
  bool share_design(FitRows<V>&, const Index*) {
    return false;
  }

  // Sums the rows as responses on one design, if they all have every row of it.
  bool share_design(StripRows& rows, const Index* fits) {
    const std::int64_t* design_of = problem_.triangles.design_of;
    if (!design_of || (problem_.times && !is_shared(*problem_.times))) return false;
    const Index design = design_of[fits[leader_]];
    const VecMask differs = read_values<Vec>(design_of, fits) != static_cast<double>(design);
    if (any(solved_ & (differs | (start_.nobs != static_cast<double>(rows.used))))) return false;
    if (std::exchange(shared_design_, design) != design) {
      shared_.read_design(rows, pass_, leader_);
      search_.forget_design();
    }
    shared_.add_responses(rows);
    criterion_.use(shared_.sums, df_, is_restricted_);
    return true;
  }

  // Finds the triangle of the whitened rows, in the basis's units. Returns where it has lost digits.
  VecMask whiten() {
    criterion_.factor_design(optimum_.tau, factor_);
    criterion_.finish(factor_);
    for (Index i = 0; i < size_; ++i) {
      const Vec root = row_[i] = sqrt(factor_.pivots[i]);
      for (Index c = i + 1; c < size_; ++c) row_[c] = root * factor_.upper[i][c];
      sum_products(
          row_, i, size_, [&](Index, Index last) { return std::pair(i, last + 1); },
          [&](Index j, Index c) { return basis_.t[j][c]; }, whitened_[i]);
    }
    return active_ & (factor_.least_share < kLeastPivotShare);
  }

  void write_triangles(const Index* fits) {
    if (any(~active_)) reader_.read(final_, fits);
    if (any(active_)) {
      for (Index c = 0; c < size_; ++c) {
        final_.shift[c] = select(active_, start_.shift[c], final_.shift[c]);
        for (Index i = 0; i <= c; ++i)
          final_.r[i][c] = select(active_, whitened_[i][c] * basis_.unit(c), final_.r[i][c]);
      }
      final_.nobs = select(active_, start_.nobs, final_.nobs);
      final_.log_weight = select(active_, start_.log_weight - factor_.log_correlations, final_.log_weight);
    }
    packer_.write(final_, fits);
  }

  // The restricted one, with the constants of nlme.
  Vec log_likelihood(const FitSummary<Vec>& summary) const {
    constexpr Index kPivotsPerLog = 256;  // each adds two numbers to a LogSum
    const QrSolver<Vec>& solver = solution_.qr;
    Vec log_pivots{};
    for (Index first = problem_.model.first(); first < solver.y; first += kPivotsPerLog) {
      LogSum sum;
      for (Index j = first; j < std::min(solver.y, first + kPivotsPerLog); ++j) {
        sum.add(select(solver.kept[j] > 0.0, solver.r[j][j], splat(1)));
        sum.add(select(solver.kept[j] > 0.0, solver.unit[j], splat(1)));
      }
      log_pivots += sum.value();
    }
    const Vec log_sigma = log(solver.residual / sqrt(summary.df)) + log(solver.unit[solver.y]);
    const double constant = 0.5 * (1 + std::log(2 * std::numbers::pi));
    const Vec value = 0.5 * final_.log_weight - log_pivots - summary.df * (constant + log_sigma);
    return select(summary.df > 0.0, select(solver.residual > 0.0, value, splat(kInfinity)), splat(kNaN));
  }

  void write(const Index* fits) {
    write_triangles(fits);
    solution_.solve(final_);
    const FitSummary<Vec> summary(solution_);
    const Vec tau = optimum_.tau, none = splat(kNaN);
    const VecMask known = active_ & summary.solved, at_bound = known & search_.is_at_bound(tau);
    const VecMask at_zero = known & search_.is_at_corner(tau);
    const VecMask is_held = at_bound | at_zero;
    const VecMask is_minimum = optimum_.converged & (is_held | (optimum_.curvature > 0.0));

    const auto flag = [](VecMask where, Status value) { return keep(where, splat(value)); };
    const Vec status = writer_.write(solution_, fits) + flag(at_bound, kBoundary) +
                       flag(known & ~is_minimum, kNotConverged) + flag(~known & (summary.df > 0.0), kNotIdentified);
    write_values(status, out_.estimates.status, fits);
    write_values(Vec{}, out_.estimates.refined, fits);

    const Vec log_size = select(at_zero, splat(-kInfinity), criterion_.log_size(tau)), size = exp(log_size);
    write_values(select(known, select((tau < 0.0) & ~at_zero, -size, size), none), out_.rho, fits);
    write_values(select(known, log_size, none), out_.log_size, fits);
    write_values(log_likelihood(summary), out_.log_likelihood, fits);
    if (!rates_) return;
    if (any(known)) criterion_.derivative(tau, search_.scratch, rates_->gram_slope);
    const Vec precision = select(known, keep(~is_held, 1.0 / sqrt(optimum_.curvature)), none);
    rates_->write(solution_, summary.df, optimum_.rss_rate, precision, fits);
  }

  const Ar1Problem& problem_;
  const Ar1Results& out_;
  const Index size_;
  TrianglePacker<Vec> reader_, packer_;
  Triangle<Vec> start_, final_;
  Basis basis_;
  LagPass pass_;
  SharedLags shared_;
  Index shared_design_ = -1;  // its row among the stored designs
  Criterion criterion_;
  RhoSearch search_;
  GramFactor<Vec> factor_;
  Matrix<Vec> whitened_;
  Buffer<Vec> row_;
  QrSolution<Vec> solution_;
  EstimateWriter<Vec> writer_;
  std::optional<RhoRates> rates_;

  // Of the fits in hand.
  VecMask solved_{}, active_{}, is_restricted_{};  // rho is sought in the lanes that are active
  int leader_ = 0;                                 // the first that is solved
  Vec df_{};
  RhoOptimum optimum_;
};

}  // namespace

void fit_ar1(const Rows& rows, const Ar1Problem& problem, const Ar1Results& results, Job& job) {
  second_pass(rows, LargeFits::kAll, job, [&]<class V>(V) {
    // Its parts refer to each other, so it must not move.
    auto fitter = std::make_unique<Ar1Fitter>(rows, problem, results, kWidth<V> == 1, job);
    return [own = std::move(fitter)](auto& source) { own->fit(source); };
  });
}

}  // namespace manyfit
