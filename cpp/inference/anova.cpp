#include "inference/anova.hpp"

#include "inference/root.hpp"
#include "inference/standardiser.hpp"
#include "inference/term_effects.hpp"

namespace manyfit {
namespace {

template <class V>
class AnovaSink : public TriangleSink<V> {
 public:
  AnovaSink(const AnovaProblem& problem, const std::vector<TermOrder>& orders, const AnovaTable& out, Job& job)
      : problem_(problem),
        orders_(orders),
        out_(out),
        job_(job),
        k_(problem.model.coefficients()),
        first_(problem.model.first()),
        y_(first_ + k_),
        terms_(std::ssize(orders)),
        needs_basis_(problem.errors.meat || problem.root || out.hypotheses),
        solution_(problem.model, job),
        refitted_(terms_),
        work_(y_, y_),
        columns_(y_),
        standardiser_(k_, needs_basis_ ? widest_term() : 0, problem.errors.meat),
        memory_(5 * y_),
        axis_change_(needs_basis_ ? k_ : 0, k_),
        square_(needs_basis_ ? k_ * k_ : 0),
        tested_(y_),
        results_(2 * terms_) {
    V* next = memory_;
    for (V** array : {&effects_, &rotated_, &own_, &axis_, &scratch_}) *array = std::exchange(next, next + y_);
    for (const TermOrder& order : orders) {
      rotated_terms_.emplace_back(order);
      all_columns_ += order.count;
    }
    if (problem.model.method == Method::kSvd) svd_.emplace(problem.model, job);
  }

  void take(const Triangle<V>& triangle, const Index* fits) override {
    const QrSolver<V>& qr = solution_.qr;
    solution_.solve(triangle);
    designs_ += !qr.repeats_design;
    Mask<V> decomposable = read_flags<V>(problem_.solved, fits);
    if (svd_) {
      svd_->solve(triangle);
      decomposable &= svd_->rank() == qr.rank;
    }
    write_values(keep(decomposable, splat<V>(1)), out_.decomposable, fits);
    load_effects(fits);
    if (changes_axes()) find_axis_change(triangle, fits);
    if (problem_.errors.meat) read_rows<V>(problem_.errors.meat, fits, k_ * k_, square_);

    const V scale = read_values<V>(problem_.errors.scale, fits);
    const Mask<V> deficient = decomposable & (qr.rank < static_cast<double>(k_));
    for (Index t = 0, row = 0; t < terms_; ++t) {
      job_.periodic_checkpoint(t);
      const Index count = orders_[t].count;
      if (!qr.repeats_design) rotated_terms_[t].find_rotations(qr, work_, columns_);
      find_term_effects(t, orders_[t].exchanges.empty() ? Mask<V>{} : deficient, triangle);
      for (Index j = 0; out_.hypotheses && j < count; ++j) write_hypothesis(j, row++, fits);
      V df{};
      for (Index j = 0; j < count; ++j) df += keep(tested_[j] & decomposable, splat<V>(1));
      V norm = safe_norm(own_, count);
      results_[t] = problem_.coef ? splat<V>(kNaN) : or_nan(decomposable, norm * norm);
      if (needs_basis_) norm = wald_norm(count);
      results_[terms_ + t] = or_nan(df > 0.0, (norm / scale) * (norm / scale) / df);
      for (int l = 0; l < kWidth<V>; ++l) out_.df[fits[l] * terms_ + t] = static_cast<std::int64_t>(lane(df, l));
    }
    write_rows<V>(results_, terms_, out_.ss, fits);
    write_rows<V>(results_ + terms_, terms_, out_.f, fits);
  }

 private:
  // Refitted terms are kept for the next fits while they take no more than 16 MB between them.
  static constexpr Index kMostKeptValues = 1 << 21, kSquaresPerRefit = 6;

  Index widest_term() const {
    Index widest = 0;
    for (const TermOrder& order : orders_) widest = std::max(widest, order.count);
    return widest;
  }

  // Whether the errors are in other whitened coordinates than those of the QR solution.
  bool changes_axes() const { return needs_basis_ && (svd_ || problem_.root); }

  // Of the whole fit, in the order of its columns. The intercept's is never needed.
  void load_effects(const Index* fits) {
    if (problem_.coef) read_coefficients<V>(problem_.coef, fits, k_, own_);
    effects_[0] = V{};
    for (Index c = 1; c < y_; ++c) {
      if (problem_.coef) solution_.factor(c - first_, scratch_);
      const V effect = problem_.coef ? inner_product(scratch_, own_, k_) : solution_.effect(c - first_);
      effects_[c] = keep(solution_.qr.kept[c] > 0.0, effect);
    }
  }

  // axis_change_[j][m] = the errors' coordinate j of the QR solution's axis m.
  void find_axis_change(const Triangle<V>& triangle, const Index* fits) {
    if (problem_.root) {
      read_rows<V>(problem_.root, fits, k_ * k_, square_);
    } else {
      for (Index j = 0; j < k_; ++j) svd_->factor(j, square_ + j * k_);
    }
    for (Index m = 0; m < k_; ++m) {
      if (problem_.root) {
        solution_.factor(m, scratch_);
      } else {
        solution_.root(m, scratch_);
        for (Index i = 1; first_ == 0 && i < k_; ++i)
          scratch_[0] = mul_add(-scratch_[i], triangle.shift[i], scratch_[0]);
      }
      for (Index j = 0; j < k_; ++j) axis_change_[j][m] = inner_product<V>(square_ + j * k_, scratch_, k_);
    }
  }

  // Fills own_, tested_ and, if they are needed, the standardiser's combinations.
  void find_term_effects(Index t, Mask<V> refit, const Triangle<V>& triangle) {
    const TermOrder& order = orders_[t];
    const QrSolver<V>& qr = solution_.qr;
    std::copy_n(effects_, y_, rotated_);
    rotated_terms_[t].rotate(rotated_);
    for (Index j = 0; j < order.count; ++j) {
      tested_[j] = qr.kept[order.first + j] > 0.0;
      own_[j] = rotated_[order.first + j];
      if (!needs_basis_) continue;
      rotated_terms_[t].basis(j, y_, axis_);
      std::copy_n(axis_ + first_, k_, standardiser_.whitened[j]);
    }
    if (!any(refit)) return;
    if (!refitted_[t]) refitted_[t] = std::make_unique<RefittedTerm<V>>(order, problem_.model, job_);
    RefittedTerm<V>& term = *refitted_[t];
    term.solve(triangle, designs_);
    for (Index j = 0; j < order.count; ++j) {
      V effect = term.effect(j);
      tested_[j] = (refit & (effect == effect)) | (invert(refit) & tested_[j]);
      if (needs_basis_) {
        term.basis(j, qr, axis_, scratch_);
        V* whitened = standardiser_.whitened[j];
        for (Index i = 0; i < k_; ++i) whitened[i] = select(refit, axis_[first_ + i], whitened[i]);
        if (problem_.coef) effect = inner_product(axis_, effects_, y_);
      }
      own_[j] = select(refit, keep(tested_[j], effect), own_[j]);
    }
    if (kSquaresPerRefit * y_ * y_ * kWidth<V> * (t + 1) > kMostKeptValues) refitted_[t].reset();
  }

  void write_hypothesis(Index j, Index row, const Index* fits) {
    std::fill_n(axis_, k_, V{});
    for (Index m = 0; m < k_; ++m) {
      solution_.factor(m, scratch_);
      const Mask<V> counts = tested_[j] & (solution_.qr.kept[first_ + m] > 0.0);
      for (Index i = 0; i < k_; ++i) axis_[i] += keep(counts, standardiser_.whitened[j][m] * scratch_[i]);
    }
    for (int l = 0; l < kWidth<V>; ++l) {
      for (Index i = 0; i < k_; ++i) out_.hypotheses[(fits[l] * all_columns_ + row) * k_ + i] = lane(axis_[i], l);
    }
  }

  V wald_norm(Index count) {
    for (Index j = 0; j < count; ++j) {
      standardiser_.tested[j] = tested_[j];
      if (!changes_axes()) continue;
      V* whitened = standardiser_.whitened[j];
      std::copy_n(whitened, k_, scratch_);
      for (Index i = 0; i < k_; ++i) whitened[i] = inner_product(axis_change_[i], scratch_, k_);
    }
    standardiser_.factor(count);
    if (problem_.errors.meat) standardiser_.set_meat(square_);
    standardiser_.standardise(own_);
    return safe_norm(own_, count);
  }

  const AnovaProblem& problem_;
  const std::vector<TermOrder>& orders_;
  const AnovaTable& out_;
  Job& job_;
  const Index k_, first_, y_, terms_;
  const bool needs_basis_;  // of each term: its effects are not independent with variance scale^2
  QrSolution<V> solution_;
  Index all_columns_ = 0;  // of the terms
  Index designs_ = 0;      // met so far
  std::optional<SvdSolution<V>> svd_;
  std::vector<RotatedTerm<V>> rotated_terms_;
  std::vector<std::unique_ptr<RefittedTerm<V>>> refitted_;
  Matrix<V> work_;
  Buffer<V*> columns_;
  Standardiser<V> standardiser_;
  Buffer<V> memory_;
  V *effects_, *rotated_, *own_, *axis_, *scratch_;
  Matrix<V> axis_change_;
  Buffer<V> square_;  // the meat, once the axis change is known
  Buffer<Mask<V>> tested_;
  Buffer<V> results_;
};

}  // namespace

void anova(const AnovaProblem& problem, const AnovaTable& out, Job& job) {
  std::vector<TermOrder> orders;
  for (const AnovaTerm& term : problem.terms) orders.emplace_back(term, problem.model.size() - 1);
  for_each_triangle(problem.store, Estimator::of<AnovaSink>(problem, orders, out, job), job);
}

}  // namespace manyfit
