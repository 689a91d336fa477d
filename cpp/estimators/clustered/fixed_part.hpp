// A fit's fixed effects in convenient units, with its rows sorted by level.
#pragma once

#include "estimators/clustered/clustered.hpp"
#include "linalg/dense.hpp"
#include "runtime/table.hpp"

namespace manyfit {

// The levels that a fit has, numbered from 0.
struct LevelIndex {
  explicit LevelIndex(Index all_levels) : own_number_(all_levels, -1) {}

  void read(const double* numbers, Index rows);

  Index count() const { return std::ssize(present); }
  Index size(Index level) const { return start[level + 1] - start[level]; }

  Table<Index> present, of_row;
  Table<Index> order, start;  // level l is rows order[start[l] : start[l + 1]]

 private:
  Table<Index> own_number_;
};

class FixedPart {
 public:
  explicit FixedPart(const FixedEffects& fixed) : fixed_(fixed) {}

  // Whether least squares has left this fit anything to estimate.
  bool can_be_fitted(Index fit) const;

  // Whether all but y is as in the last table asked about, so that the work on the design can be reused.
  bool repeats(Index fit, const Columns<double>& table, bool remember);

  // Row i of `columns` is row order[i] of the table.
  void load_design(const Columns<double>& table, const Table<Index>& order);

  // Loads the least-squares residual as y. Returns whether it is more than rounding.
  bool load_response(Index fit, const Columns<double>& table, const Table<Index>& order);

  Index rank() const { return columns.count - 1; }
  Index rows() const { return columns.length; }
  double y_unit() const { return units_.back(); }
  double log_units() const;  // of X's columns

  // Rows are multiplied by the roots of their weights, over this unit. The last is the sum of the logs of those
  // factors.
  void weigh(double* column) const;
  double weight_unit() const { return weight_unit_; }
  double log_root_weight() const { return log_root_weight_; }

  void residuals(const double* beta, double* to) const;

  // Converts a change in the kept columns' coefficients from these units to the caller's.
  void unscale(double* change) const;

  // The rows of `root` (at most k, overwritten) are changes whose outer products sum to the covariance.
  void write(Index fit, const double* beta, Columns<double>& root) const;

  // After that, the standard errors alone from another such root.
  void write_errors(Index fit, Columns<double>& root) const;

  Columns<double> columns;  // the kept ones, centred if there is an intercept, weighted and of about unit size; then y
  std::vector<Index> kept;  // their coefficients

 private:
  double centre(double* column) const;

  const FixedEffects& fixed_;
  Table<double> root_weight_;  // empty if all are 1
  double weight_unit_ = 1, log_root_weight_ = 0;
  Columns<double> last_table_;
  std::vector<double> means_, units_;
};

}  // namespace manyfit
