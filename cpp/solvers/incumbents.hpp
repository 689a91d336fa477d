// The selection criteria, and a search's incumbents: the best subset so far of each size, and over all sizes.
#pragma once

#include <cmath>
#include <numbers>
#include <span>

#include "linalg/dense.hpp"
#include "solvers/subsets.hpp"

namespace manyfit {

// A subset's measures, in a Centred's units. Size and rank leave out the intercept.
struct Trial {
  Index size = 0, rank = 0;
  double rss = kInfinity, press = kNaN;
};

class Incumbents {
 public:
  Incumbents(const Centred<double>& fit, const SubsetSearch& search, const Subsets& out, Trial full)
      : fit_(fit),
        search_(search),
        out_(out),
        k_(fit.predictors() + search.intercept),
        total_(dot(fit.response(), fit.response(), fit.rows())),
        best_(search.max_size + 1),
        upper_bound_(search.max_size + 1, kInfinity) {
    // An exact fit leaves only rounding, which must not decide between subsets.
    const double level = fit.mean.back() / fit.unit.back();
    rounding_floor_ = kExactFitShare * total_ + kMeanRoundingShare * level * level * fit.weight;
    full_variance_ = residual_df(full) > 0 ? zero_if_rounding(full.rss) / residual_df(full) : kNaN;
  }

  // Lower is better. NaN where the criterion is not defined.
  double loss(const Trial& trial) const {
    const double n = fit_.nobs, df = residual_df(trial), rss = zero_if_rounding(trial.rss);
    if (df <= 0) return kNaN;
    switch (search_.criterion) {
      case Criterion::kAic:
        return rss * std::exp(2 * (n - df) / n);
      case Criterion::kBic:
        return rss * std::pow(n, (n - df) / n);
      case Criterion::kCp:
        return rss + 2 * (n - df) * full_variance_;
      case Criterion::kAdjustedR2:
        return rss / df;
      case Criterion::kPress:
        if (trial.press == trial.press) return trial.press < kInfinity ? zero_if_rounding(trial.press) : kNaN;
        [[fallthrough]];  // to steer a stepwise search
      default:
        return rss / df * (2 - df / n);
    }
  }

  // Records the subset, made of `terms` and the columns that must stay, if it beats an incumbent.
  void offer(const Trial& trial, std::span<const Index> terms) {
    if (trial.size > search_.max_size) return;
    const double measure = std::min(search_.criterion == Criterion::kPress ? trial.press : trial.rss, kLargestMeasure);
    const bool improves = zero_if_rounding(measure) < upper_bound_[trial.size];
    if (improves) {
      upper_bound_[trial.size] = zero_if_rounding(measure);
      best_[trial.size] = trial;
      mark(terms, out_.members + trial.size * k_);
    }
    // Of one size, a subset with aliased columns may score better with a larger rss.
    if (!improves && trial.rank >= best_[trial.size].rank) return;
    const double value = loss(trial), margin = trial.size < chosen_size_ ? 1 + kTieTolerance : 1 - kTieTolerance;
    if (!(value < chosen_loss_ * margin || (value == chosen_loss_ && trial.size < chosen_size_))) return;
    chosen_loss_ = value;
    chosen_size_ = trial.size;
    mark(terms, out_.chosen);
  }

  // Whether a subset of up to `most` columns could beat an incumbent, if `least` bounds its size, rank and rss from
  // below.
  bool is_promising(const Trial& least, Index most) const {
    if (least.size > search_.max_size) return false;
    const double bound = zero_if_rounding(least.rss);
    for (Index size = least.size; size <= std::min(most, search_.max_size); ++size) {
      if (bound < upper_bound_[size]) return true;
    }
    return deficient && loss(least) < chosen_loss_;
  }

  void rule_out(Index size) { upper_bound_[size] = -kInfinity; }

  bool finish() const {
    for (Index size = 0; size <= search_.max_size; ++size) {
      if (best_[size].rss == kInfinity) continue;
      out_.rss[size] = zero_if_rounding(best_[size].rss) * fit_.unit.back() * fit_.unit.back();
      out_.score[size] = score(best_[size]);
    }
    if (chosen_loss_ == kInfinity) mark({}, out_.chosen);
    return chosen_loss_ < kInfinity;
  }

  bool deficient = false;  // whether any column depends on others

 private:
  // An rss is only rounding under these shares of y's centred sum of squares, (45 eps)^2, and of its mean's, 2 eps^2.
  static constexpr double kExactFitShare = 1e-28, kMeanRoundingShare = 1e-31;
  // Caps an infinite PRESS, so that such a subset still beats having none of its size.
  static constexpr double kLargestMeasure = 1e300;
  // Losses that agree to this relative difference are tied, and the smaller subset wins.
  static constexpr double kTieTolerance = 1e-10;

  double zero_if_rounding(double rss) const { return rss <= rounding_floor_ ? 0 : rss; }
  double residual_df(const Trial& trial) const {
    return fit_.nobs - static_cast<double>(trial.rank + search_.intercept);
  }

  double score(const Trial& trial) const {
    const double n = fit_.nobs, unit = fit_.unit.back(), value = loss(trial);
    switch (search_.criterion) {
      case Criterion::kAic:
      case Criterion::kBic:
        return n * (std::log(2 * std::numbers::pi * value / n) + 2 * std::log(unit) + 1) - fit_.log_weight +
               (search_.criterion == Criterion::kAic ? 2 : std::log(n));
      case Criterion::kCp:
        return value / full_variance_ - n;
      case Criterion::kAdjustedR2:
        return 1 - value * (n - search_.intercept) / total_;
      default:
        return value * unit * unit;
    }
  }

  void mark(std::span<const Index> terms, bool* row) const {
    std::fill_n(row, k_, false);
    if (search_.intercept) *row++ = true;
    for (const Index j : search_.kept) row[j] = true;
    for (const Index term : terms) {
      for (const Index j : search_.candidates[term]) row[j] = true;
    }
  }

  const Centred<double>& fit_;
  const SubsetSearch& search_;
  Subsets out_;
  Index k_, chosen_size_ = 0;
  double total_, rounding_floor_, full_variance_, chosen_loss_ = kInfinity;
  std::vector<Trial> best_;
  std::vector<double> upper_bound_;  // what a subset of each size must beat
};

}  // namespace manyfit
