// The searches that add terms, and the choice among all of them.
#include <numeric>

#include "linalg/thresholds.hpp"
#include "solvers/dropping.hpp"

namespace manyfit {
namespace {

// What is left of the columns and y once some have entered, by modified Gram-Schmidt.
struct Remainder {
  Columns<double> a;
  std::vector<double> leverage;  // for PRESS
  Trial trial;
};

class Builder {
 public:
  Builder(const Centred<double>& fit, const double* rank_tolerance, const double* root_weight,
          const SubsetSearch& search, Job& job)
      : m_(fit.rows()),
        y_(fit.predictors()),
        rank_tolerance_(rank_tolerance),
        search_(search),
        job_(job),
        waiting_(search.candidates.size()) {
    std::iota(waiting_.begin(), waiting_.end(), 0);
    start.a.assign(fit.a);
    for (Index i = 0; search.criterion == Criterion::kPress && i < m_; ++i) {
      start.leverage.push_back(search.intercept ? root_weight[i] * root_weight[i] / fit.weight : 0);
    }
    enter(start, search.kept, waiting_);
  }

  // Takes the terms from the end of `order`, or without one, the best at each step.
  void step_forward(Incumbents& incumbents, const std::vector<Index>* order) {
    for (incumbents.offer(start.trial, members_); !waiting_.empty(); incumbents.offer(start.trial, members_)) {
      job_.checkpoint();
      const Index term = order ? (*order)[waiting_.size() - 1] : best_term(incumbents);
      if (term < 0 || start.trial.size + std::ssize(search_.candidates[term]) > search_.max_size) return;
      std::erase(waiting_, term);
      members_.push_back(term);
      enter(start, search_.candidates[term], waiting_);
    }
  }

  // Every subset, since PRESS has no useful bound. Each costs a few passes over the rows.
  void enumerate(Incumbents& incumbents, const Remainder& from, Index first) {
    incumbents.offer(from.trial, members_);
    if (levels_.empty()) levels_.resize(waiting_.size() + 1);
    if (std::ssize(waiting_) - first > 4) job_.checkpoint();
    Remainder& next = levels_[members_.size()];
    for (Index term = first; term < std::ssize(waiting_); ++term) {
      if (from.trial.size + std::ssize(search_.candidates[term]) > search_.max_size) continue;
      next.a.resize(y_ + 1, m_);
      for (Index later = term; later < std::ssize(waiting_); ++later) {
        for (const Index j : search_.candidates[later]) std::copy_n(from.a[j], m_, next.a[j]);
      }
      std::copy_n(from.a[y_], m_, next.a[y_]);
      next.leverage = from.leverage;
      next.trial = from.trial;
      enter(next, search_.candidates[term], std::span(waiting_).subspan(term + 1));
      members_.push_back(term);
      enumerate(incumbents, next, term + 1);
      members_.pop_back();
    }
  }

  // The fit of all the columns.
  Trial full() {
    Remainder all{{}, {}, start.trial};
    all.a.assign(start.a);
    for (std::size_t t = 0; t < waiting_.size(); ++t) {
      job_.checkpoint();
      enter(all, search_.candidates[t], std::span(waiting_).subspan(t + 1));
    }
    return all.trial;
  }

  Remainder start;

 private:
  void enter(Remainder& rest, const std::vector<Index>& columns, std::span<const Index> later_terms) const {
    for (std::size_t at = 0; at < columns.size(); ++at) {
      const double* column = rest.a[columns[at]];
      const double square = dot(column, column, m_);
      ++rest.trial.size;
      if (!(std::sqrt(square) > rank_tolerance_[columns[at]])) continue;
      ++rest.trial.rank;
      const auto project = [&](Index j) { add_multiple(rest.a[j], -dot(column, rest.a[j], m_) / square, column, m_); };
      std::for_each(columns.begin() + at + 1, columns.end(), project);
      for (const Index term : later_terms) std::ranges::for_each(search_.candidates[term], project);
      project(y_);
      for (std::size_t i = 0; i < rest.leverage.size(); ++i) rest.leverage[i] += column[i] * column[i] * (1 / square);
    }
    const double* residual = rest.a[y_];
    rest.trial.rss = dot(residual, residual, m_);
    if (rest.leverage.empty()) return;
    double press = 0;
    for (Index i = 0; i < m_; ++i) {
      const double one_minus_h = 1 - rest.leverage[i], left_out = residual[i] / one_minus_h;
      press += one_minus_h > kUnitLeverageGap ? left_out * left_out : kInfinity;
    }
    rest.trial.press = press;
  }

  // -1 if none fits within the size.
  Index best_term(const Incumbents& incumbents) {
    Index best = -1;
    std::pair least(kInfinity, kInfinity);
    for (const Index term : waiting_) {
      const std::vector<Index>& columns = search_.candidates[term];
      if (start.trial.size + std::ssize(columns) > search_.max_size) continue;
      Trial trial{0, start.trial.rank, start.trial.rss};
      basis_.resize(std::ssize(columns), m_);
      Index rank = 0;
      for (const Index j : columns) {
        double* column = basis_[rank];
        std::copy_n(start.a[j], m_, column);
        const double norm = orthogonalise(column, basis_, rank, m_, nullptr);
        if (!(norm > rank_tolerance_[j])) continue;
        const double effect = dot(column, start.a[y_], m_) / norm;
        trial.rss = std::max(trial.rss - effect * effect, 0.0);
        for (Index i = 0; columns.size() > 1 && i < m_; ++i) column[i] /= norm;
        ++rank;
      }
      trial.rank += rank;
      const double loss = rank > 0 ? incumbents.loss(trial) : kNaN;
      if (const std::pair cost(loss == loss ? loss : kInfinity, trial.rss); cost < least) {
        least = cost;
        best = term;
      }
    }
    return best;
  }

  Index m_, y_;
  const double* rank_tolerance_;
  const SubsetSearch& search_;
  Job& job_;
  std::vector<Index> waiting_, members_;
  std::vector<Remainder> levels_;
  Columns<double> basis_;
};

}  // namespace

bool search_subsets(const Centred<double>& fit, const double* rank_tolerance, const double* root_weight,
                    const SubsetSearch& search, const Subsets& out, Job& job) {
  if (search.search == Search::kBest && search.criterion != Criterion::kPress) {
    TermTriangle root = TermTriangle::of(fit, rank_tolerance, search, job);
    Incumbents incumbents(fit, search, out, root.whole());
    branch_and_bound(std::move(root), search, incumbents, job);
    return incumbents.finish();
  }
  Builder builder(fit, rank_tolerance, root_weight, search, job);
  Incumbents incumbents(fit, search, out, search.criterion == Criterion::kCp ? builder.full() : Trial{});
  if (search.search == Search::kBest) {
    builder.enumerate(incumbents, builder.start, 0);
  } else if (search.search == Search::kForward) {
    builder.step_forward(incumbents, nullptr);
  } else {
    const auto order = elimination_order(TermTriangle::of(fit, rank_tolerance, search, job), search, incumbents, job);
    builder.step_forward(incumbents, &order);
  }
  return incumbents.finish();
}

}  // namespace manyfit
