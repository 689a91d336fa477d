#include "estimators/serial/ar1.hpp"

#include "estimators/serial/even_criterion.hpp"
#include "estimators/serial/rho_search.hpp"
#include "estimators/serial/shared_lags.hpp"
#include "estimators/write_estimates.hpp"
#include "layouts/shared/design.hpp"
#include "triangle/pack.hpp"

namespace manyfit {
namespace {

// For each group, the stored design that its responses share if they have the most rows, or -1. It was stored before
// any of one response's own.
std::vector<Index> shared_designs(const Rows& rows, const Ar1Problem& problem) {
  const TriangleStore& store = problem.triangles;
  std::vector<Index> designs(store.design_of ? rows.groups.size : 0, 0);
  for (Index group = 0; rows.groups.count && group < std::ssize(designs); ++group) {
    std::pair<Index, Index> best{0, 0};  // minus the rows, and the design
    Index users = 0;
    for (Index fit = group * rows.batch_size; fit < (group + 1) * rows.batch_size; ++fit) {
      const std::pair<Index, Index> own{-store.nobs[fit], store.design_of[fit]};
      users = own < best ? 1 : users + (own == best);
      best = std::min(best, own);
    }
    designs[group] = users > 1 ? best.second : -1;
  }
  if (problem.times && !is_shared(*problem.times)) designs.clear();
  return designs;
}

// What the threads have in common.
struct Ar1Call {
  const Rows& rows;
  const Ar1Problem& problem;
  const Ar1Results& out;
  const std::vector<Index> designs;
  std::mutex spectra_mutex = {};
};

// One fit in each lane; or if `pooled`, one fit whose rows take all the lanes.
class Ar1Fitter {
 public:
  Ar1Fitter(Ar1Call& call, bool pooled, Job& job)
      : call_(call),
        problem_(call.problem),
        out_(call.out),
        size_(call.rows.size),
        k_(problem_.model.coefficients()),
        reader_(problem_.triangles),
        packer_(out_.triangles),
        start_(size_),
        final_(size_),
        basis_(problem_.model, job),
        pass_(call.rows, problem_.times, basis_, pooled),
        shared_(basis_),
        criterion_(basis_, job),
        even_(basis_),
        rates_(problem_.model, basis_),
        whitened_(size_, size_),
        row_(size_),
        even_rates_(k_),
        coefficient_df_(k_),
        solution_(problem_.model, job),
        writer_(out_.estimates, k_) {}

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
      criterion_.use(pass_.sums, df_, is_restricted_, false);
    };
    start(fits);
    VecMask rest = active_, inexact{};
    if constexpr (std::is_same_v<Source, StripRows>) {
      const VecMask complete = complete_lanes(rows, fits);
      if (any(complete)) inexact = fit_on_shared_design(rows, complete);
      rest &= ~complete;
    }
    if (any(rest)) {
      scan();
      inexact |= whiten(search(criterion_, rest));
    }
    if (any(inexact)) {
      basis_.replace(whitened_, inexact);
      scan();
      search_.refine(criterion_, inexact, optimum_);
      whiten(inexact);
      is_even_ &= ~inexact;
    }
    write(fits);
  }

 private:
  // Residuals under this share of y's norm are its rounding.
  static constexpr double kExactFitShare = 1e-14;
  // A pivot with less of its column's square has lost over four digits. The rows are then summed again, in a basis
  // that is orthonormal at that rho.
  static constexpr double kLeastPivotShare = 1e-4;
  // So they are if an even design's shortcut would magnify y's rounding, relative to the residuals, by more than this.
  static constexpr double kMostMagnification = 1e6;

  // Loads the least-squares fits, with a neighbour standing in for one that has no estimates.
  void start(const Index* fits) {
    const Vec own_norm = read_values<Vec>(problem_.residual_norm, fits);
    const VecMask solved = own_norm == own_norm;
    active_ = is_even_ = VecMask{};
    optimum_ = RhoOptimum{};
    if (!any(solved)) return;
    Index sources[kLanes];
    for (int l = 0; l < kLanes; ++l) sources[l] = fits[solved[l] ? l : first_lane(solved)];
    reader_.read_next(start_, sources);
    const Vec rank = read_values<Vec>(problem_.rank, sources);
    basis_.load(start_, read_values<Vec>(problem_.residual_norm, sources));
    df_ = start_.nobs - rank;
    is_restricted_ = problem_.model.intercept ? VecMask{} : basis_.rank() > rank;
    // With one degree of freedom, every rho fits equally well.
    active_ = solved & (df_ > 1.0) & (residual_norm() > kExactFitShare * basis_.scaled_y_norm());
  }

  Vec residual_norm() const { return basis_.t[size_ - 1][size_ - 1]; }

  static int first_lane(VecMask lanes) {
    int l = 0;
    while (!lanes[l]) ++l;
    return l;
  }

  VecMask complete_lanes(const StripRows& rows, const Index* fits) const {
    if (call_.designs.empty() || !any(active_)) return VecMask{};
    const Vec design = read_values<Vec>(problem_.triangles.design_of, fits);
    return active_ & (design == static_cast<double>(call_.designs[rows.group])) &
           (start_.nobs == static_cast<double>(rows.used));
  }

  void read_shared_design(StripRows& rows, int l) {
    shared_.read_design(rows, pass_, l);
    criterion_.forget_design();
    if (!shared_.is_even()) return;
    even_.read_design(shared_.sums, l, is_restricted_[l]);
    if (!out_.df) return;
    const bool repeats = std::exchange(start_.repeats_design, false);  // this solver has seen other triangles
    solution_.solve(start_);
    start_.repeats_design = repeats;
    even_.read_coefficients(rates_, solution_, l);
    const std::lock_guard lock(call_.spectra_mutex);
    even_.write_spectrum(problem_.model, l, out_.rates.spectra + rows.group * (size_ - 1) * (k_ + 2));
  }

  // Returns the lanes that have lost digits.
  VecMask fit_on_shared_design(StripRows& rows, VecMask lanes) {
    if (std::exchange(group_, rows.group) != rows.group) read_shared_design(rows, first_lane(lanes));
    shared_.add_responses(rows);
    criterion_.use(shared_.sums, df_, is_restricted_, true);
    if (!shared_.is_even()) return whiten(search(criterion_, lanes));
    even_.read_responses(shared_.sums, criterion_);
    is_even_ = search(even_, lanes);
    if (out_.df) even_.coefficient_rates(optimum_.tau, even_rates_);
    const Vec magnification =
        -2.0 * even_.weight_slopes(optimum_.tau).second * basis_.centred_y_norm() / residual_norm();
    return whiten(is_even_, false) | (is_even_ & (magnification > kMostMagnification));
  }

  // Returns the lanes in which it finds a rho.
  VecMask search(RhoCriterion& criterion, VecMask lanes) {
    const VecMask found = search_.find(criterion, lanes, optimum_);
    active_ &= found | ~lanes;
    return found;
  }

  // Finds the triangles of the whitened rows in those lanes, in the basis's units, and all else that needs the
  // criterion. Returns where they have lost digits.
  VecMask whiten(VecMask lanes, bool needs_slope = true) {
    if (out_.df && needs_slope) criterion_.derivative(optimum_.tau, rates_.gram_slope, lanes);
    const GramFactor<Vec>& factor = criterion_.factor(optimum_.tau);
    for (Index i = 0; i < size_; ++i) {
      const Vec root = row_[i] = sqrt(factor.pivots[i]);
      for (Index c = i + 1; c < size_; ++c) row_[c] = root * factor.upper[i][c];
      sum_products(
          row_, i, size_, [&](Index, Index last) { return std::pair(i, last + 1); },
          [&](Index j, Index c) { return basis_.t[j][c]; }, product_);
      for (Index c = i; c < size_; ++c) whitened_[i][c] = select(lanes, product_[c], whitened_[i][c]);
    }
    log_correlations_ = select(lanes, factor.log_correlations, log_correlations_);
    log_size_ = select(lanes, criterion_.log_size(optimum_.tau), log_size_);
    return lanes & (factor.least_share < kLeastPivotShare);
  }

  void write_triangles(const Index* fits) {
    if (any(~active_)) reader_.read(final_, fits);
    if (any(active_)) {
      for (Index i = 0; i < size_; ++i) {
        final_.shift[i] = select(active_, start_.shift[i], final_.shift[i]);
        const Vec* from = whitened_[i];
        Vec* to = final_.r[i];
        for (Index c = i; c < size_; ++c) to[c] = select(active_, from[c] * basis_.unit(c), to[c]);
      }
      final_.nobs = select(active_, start_.nobs, final_.nobs);
      final_.log_weight = select(active_, start_.log_weight - log_correlations_, final_.log_weight);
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
    const Vec none = splat(kNaN);
    const VecMask known = active_ & summary.solved, at_bound = known & optimum_.at_bound;
    const VecMask is_held = optimum_.at_bound | optimum_.at_corner;
    const VecMask is_minimum = optimum_.converged & (is_held | (optimum_.curvature > 0.0));

    const auto flag = [](VecMask where, Status value) { return keep(where, splat(value)); };
    const Vec status = writer_.write(solution_, fits) + flag(at_bound, kBoundary) +
                       flag(known & ~is_minimum, kNotConverged) + flag(~known & (summary.df > 0.0), kNotIdentified);
    write_values(status, out_.estimates.status, fits);
    write_values(Vec{}, out_.estimates.refined, fits);

    const Vec log_size = select(optimum_.at_corner, splat(-kInfinity), log_size_), size = exp(log_size);
    write_values(select(known, select(optimum_.tau < 0.0, -size, size), none), out_.rho, fits);
    write_values(select(known, log_size, none), out_.log_size, fits);
    write_values(log_likelihood(summary), out_.log_likelihood, fits);
    if (out_.df) write_df(summary.df, select(known, keep(~is_held, 1.0 / sqrt(optimum_.curvature)), none), fits);
  }

  // `precision` is 1 over the root of the criterion's curvature; 0 where rho is held at an end of its range, and NaN
  // where it is not known.
  void write_df(Vec df, Vec precision, const Index* fits) {
    const CompactRates& out = out_.rates;
    const Vec rss_rate = optimum_.rss_rate;
    const VecMask has_own = out.shares ? active_ & ~is_even_ : ~VecMask{};
    if (any(has_own)) {
      rates_.find(solution_, coefficient_df_);
      write_rows<Vec>(rates_.whitened(rss_rate, precision), packed_size(k_), out.own, fits);
    }
    if (out.shares) {
      const auto [rising, falling] = even_.weight_slopes(optimum_.tau);
      const Vec group = select(has_own, splat(-1), keep(is_even_, splat(static_cast<double>(group_))));
      const Vec shares[] = {rss_rate * precision, rising * precision, falling * precision, group};
      write_rows<Vec>(shares, CompactRates::kShares, out.shares, fits);
    }
    const auto df_at = [&](Vec rate) {
      const Vec scaled = select(precision == 0.0, Vec{}, rate * precision);
      return 1.0 / mul_add(scaled, scaled, 1.0 / df);
    };
    for (Index i = 0; i < k_; ++i) {
      const Vec own = df_at(rss_rate + select(is_even_, even_rates_[i], coefficient_df_[i]));
      coefficient_df_[i] = select(solution_.qr.kept[problem_.model.first() + i] > 0.0, own, splat(kNaN));
    }
    write_rows<Vec>(coefficient_df_, k_, out_.df, fits);
    write_values(df_at(rss_rate), out_.sigma_df, fits);
  }

  Ar1Call& call_;
  const Ar1Problem& problem_;
  const Ar1Results& out_;
  const Index size_, k_;
  TrianglePacker<Vec> reader_, packer_;
  Triangle<Vec> start_, final_;
  Basis basis_;
  LagPass pass_;
  SharedLags shared_;
  Index group_ = -1;  // whose design that has
  GeneralCriterion criterion_;
  EvenCriterion even_;
  RhoSearch search_;
  RhoRates rates_;
  Matrix<Vec> whitened_;
  Buffer<Vec> row_, product_{size_}, even_rates_, coefficient_df_;
  QrSolution<Vec> solution_;
  EstimateWriter<Vec> writer_;

  // Of the fits in hand.
  VecMask active_{};   // where rho is sought
  VecMask is_even_{};  // where the even criterion found it
  VecMask is_restricted_{};
  Vec df_{}, log_correlations_{}, log_size_{};
  RhoOptimum optimum_;
};

}  // namespace

void fit_ar1(const Rows& rows, const Ar1Problem& problem, const Ar1Results& results, Job& job) {
  Ar1Call call{rows, problem, results, shared_designs(rows, problem)};
  second_pass(rows, LargeFits::kAll, job, [&]<class V>(V) {
    // Its parts refer to each other, so it must not move.
    return [fitter = std::make_unique<Ar1Fitter>(call, kWidth<V> == 1, job)](auto& source) { fitter->fit(source); };
  });
}

}  // namespace manyfit
