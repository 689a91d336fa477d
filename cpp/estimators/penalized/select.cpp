// Subset selection for each fit.
#include "estimators/penalized/penalized.hpp"
#include "estimators/penalized/source.hpp"
#include "layouts/copied.hpp"
#include "triangle/qr_solver.hpp"

namespace manyfit {
namespace {

class Selector {
 public:
  Selector(const Rows& rows, const Model& model, const SubsetSearch& search, Job& job)
      : source_(rows, {model.intercept, false, model.tolerance}, job),
        model_(model),
        search_(search),
        job_(job),
        rank_tolerance_(rows.size - 2) {}

  unsigned operator()(FitRows<double>& rows, const Subsets& out) {
    source_.load(rows);
    const Centred<double>& fit = source_.fit;
    if (fit.status != 0) return static_cast<unsigned>(fit.status);
    find_rounding();
    if (search_.criterion == Criterion::kPress && source_.triangle) source_.copy(rows);
    for (Index j = 0; j < fit.predictors(); ++j) {
      const double norm =
          std::hypot(sqrt(dot(fit.a[j], fit.a[j], fit.rows())), fit.mean[j] / fit.unit[j] * sqrt(fit.weight));
      rank_tolerance_[j] = std::max(rank_tolerance_[j] / fit.unit[j], model_.tolerance[j + 1] * norm);
    }
    return search_subsets(fit, rank_tolerance_.data(), source_.root_weight.data(), search_, out, job_) ? 0
                                                                                                       : kNoResidualDf;
  }

  std::int64_t nobs() const { return static_cast<std::int64_t>(source_.fit.nobs); }

 private:
  // A column that the rank rule finds aliased may hold the rounding of much larger ones.
  void find_rounding() {
    std::ranges::fill(rank_tolerance_, 0.0);
    if (!source_.triangle) return;
    if (!solver_) solver_.emplace(model_, job_);
    solver_->solve(*source_.triangle);
    std::vector<double> coefficients(solver_->size);
    for (Index c = 1; c < solver_->y && solver_->rank < solver_->nobs; ++c) {
      double level;
      if (solver_->kept[c] == 0)
        rank_tolerance_[c - 1] = solver_->dependence(c, coefficients.data(), level) * solver_->unit[c];
    }
  }

  CentredSource<double> source_;
  const Model& model_;
  const SubsetSearch& search_;
  Job& job_;
  std::optional<QrSolver<double>> solver_;
  std::vector<double> rank_tolerance_;
};

}  // namespace

void select_subsets(const Rows& rows, const Model& model, const SubsetSearch& search, const Subsets& out,
                    std::int64_t* nobs, std::uint16_t* status, Job& job) {
  const Index sizes = search.max_size + 1, k = model.coefficients();
  for_each_single_fit(rows, job, [&] {
    return [&, selector = std::make_shared<Selector>(rows, model, search, job)](FitRows<double>& fit_rows) {
      const Index fit = *fit_rows.fits;
      const Subsets own{out.rss + fit * sizes, out.score + fit * sizes, out.members + fit * sizes * k,
                        out.chosen + fit * k};
      status[fit] = static_cast<std::uint16_t>((*selector)(fit_rows, own));
      nobs[fit] = selector->nobs();
    };
  });
}

}  // namespace manyfit
