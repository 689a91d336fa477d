#include "estimators/clustered/fixed_part.hpp"

#include <cmath>
#include <cstring>
#include <numeric>

#include "triangle/model.hpp"

namespace manyfit {

void LevelIndex::read(const double* numbers, Index rows) {
  for (const Index level : present) own_number_[level] = -1;
  present.clear();
  const Index most_levels = std::min(rows, std::ssize(own_number_));
  present.reserve(most_levels);
  start.reserve(most_levels + 2);
  of_row.resize(rows);
  order.resize(rows);
  start.assign(2, 0);
  for (Index i = 0; i < rows; ++i) {
    Index& own = own_number_.at(static_cast<Index>(numbers[i]));
    if (own < 0) {
      own = count();
      present.push_back(static_cast<Index>(numbers[i]));
      start.push_back(0);
    }
    of_row[i] = own;
    ++start[own + 2];
  }
  std::partial_sum(start.begin(), start.end(), start.begin());
  for (Index i = 0; i < rows; ++i) order[start[of_row[i] + 1]++] = i;
  start.pop_back();
}

bool FixedPart::can_be_fitted(Index fit) const {
  return !(fixed_.status[fit] & (kTooFewRows | kNonfinite | kNoResidualDf));
}

bool FixedPart::repeats(Index fit, const Columns<double>& table, bool remember) {
  const Index k = fixed_.coefficients();
  std::vector<Index> now;
  for (Index j = 0; j < k; ++j) {
    if (!std::isnan(fixed_.start[fit * k + j])) now.push_back(j);
  }
  bool same = last_table_.count > 0 && last_table_.length == table.length && now == kept;
  for (Index c = 0; same && c + 1 < table.count; ++c) same = !std::memcmp(table[c], last_table_[c], 8 * table.length);
  if (!same && remember) last_table_.assign(table);
  kept = now;
  return same;
}

// Takes out the weighted mean, and returns it. Starting from the heaviest row leaves a constant as exact zeros.
double FixedPart::centre(double* column) const {
  const Index n = rows();
  double mean = 0;
  const auto subtract = [&](double offset) {
    for (Index i = 0; i < n; ++i) column[i] -= offset;
    mean += offset;
  };
  const bool is_weighted = !root_weight_.empty();
  const double total = is_weighted ? dot(root_weight_.data(), root_weight_.data(), n) : static_cast<double>(n);
  subtract(column[std::ranges::max_element(root_weight_) - root_weight_.begin()]);
  for (int pass = 0; pass < 2; ++pass) {
    double sum = is_weighted ? 0 : std::reduce(column, column + n);
    for (std::size_t i = 0; i < root_weight_.size(); ++i) sum += root_weight_[i] * root_weight_[i] * column[i];
    subtract(sum / total);
  }
  return mean;
}

void FixedPart::weigh(double* column) const {
  for (std::size_t i = 0; i < root_weight_.size(); ++i) column[i] *= root_weight_[i];
}

void FixedPart::load_design(const Columns<double>& table, const Table<Index>& order) {
  const Index count = std::ssize(kept), n = table.length;
  columns.resize(count + 1, n);
  means_.assign(count + 1, 0);
  units_.resize(count + 1);
  root_weight_.resize(std::all_of(table[0], table[0] + n, [](double root) { return root == 1; }) ? 0 : n);
  for (std::size_t i = 0; i < root_weight_.size(); ++i) root_weight_[i] = table[0][order[i]];
  weight_unit_ = root_weight_.empty() ? 1 : normalise_values(root_weight_.data(), n);
  log_root_weight_ = 0;
  for (const double root : root_weight_) log_root_weight_ += std::log(root);
  for (Index c = 0; c < count; ++c) {
    const Index from = kept[c] + !fixed_.intercept;
    for (Index i = 0; i < n; ++i) columns[c][i] = from > 0 ? table[from][order[i]] : 1;
    if (fixed_.intercept && c > 0) means_[c] = centre(columns[c]);
    weigh(columns[c]);
    units_[c] = normalise_values(columns[c], n);
  }
}

bool FixedPart::load_response(Index fit, const Columns<double>& table, const Table<Index>& order) {
  // The fit is exact if the residual is within this share, 45 eps, of the terms that cancelled. The mean counts for
  // less among them, since it adds only the rounding of y's own values, about eps / 2.
  constexpr double kExactShare = 1e-14, kMeanWeight = 0.01;
  const Index n = rows();
  double* y = columns[rank()];
  for (Index i = 0; i < n; ++i) y[i] = table[table.count - 1][order[i]];
  means_.back() = fixed_.intercept ? centre(y) : 0;
  weigh(y);
  const double unit = normalise_values(y, n);
  double magnitude = 1 + kMeanWeight * std::abs(means_.back()) / unit;
  for (Index c = fixed_.intercept; c < rank(); ++c) {
    const double slope = fixed_.start[fit * fixed_.coefficients() + kept[c]] * units_[c] / unit;
    add_multiple(y, -slope, columns[c], n);
    magnitude += std::abs(slope);
  }
  const double left = normalise_values(y, n);
  units_.back() = unit * left;
  if (left > kExactShare * magnitude) return true;
  std::fill_n(y, n, 0.0);
  units_.back() = unit;
  return false;
}

double FixedPart::log_units() const {
  double sum = 0;
  for (Index c = 0; c < rank(); ++c) sum += std::log(units_[c]);
  return sum;
}

void FixedPart::residuals(const double* beta, double* to) const {
  std::copy_n(columns[rank()], rows(), to);
  for (Index c = 0; c < rank(); ++c) add_multiple(to, -beta[c], columns[c], rows());
}

void FixedPart::unscale(double* change) const {
  for (Index c = 0; c < rank(); ++c) change[c] *= y_unit() / units_[c];
  if (fixed_.intercept) change[0] -= dot(change, means_.data(), rank());
}

void FixedPart::write(Index fit, const double* beta, Columns<double>& root) const {
  const Index k = fixed_.coefficients();
  const Buffer<double> left(rows());
  residuals(beta, left);
  const double unit = y_unit() * weight_unit_;
  fixed_.rss[fit] = dot(left, left, rows()) * unit * unit;
  std::vector<double> values(beta, beta + rank());
  unscale(values.data());
  for (Index c = fixed_.intercept; c < rank(); ++c) {
    const double start = fixed_.start[fit * k + kept[c]];
    values[c] += start;
    if (fixed_.intercept) values[0] -= start * means_[c];
  }
  if (fixed_.intercept) values[0] += means_.back();
  if (!std::ranges::all_of(values, [](double value) { return std::isfinite(value); })) {
    fixed_.status[fit] = kNonfinite;
    return;
  }
  write_errors(fit, root);
  for (Index c = 0; c < rank(); ++c) {
    for (Index row = 0; row < k; ++row)
      fixed_.root[(fit * k + row) * k + kept[c]] = row < root.count ? root[row][c] : 0;
    fixed_.coef[fit * k + kept[c]] = values[c];
  }
}

void FixedPart::write_errors(Index fit, Columns<double>& root) const {
  if (fixed_.status[fit] & kNonfinite) return;
  for (Index row = 0; row < root.count; ++row) unscale(root[row]);
  for (Index c = 0; c < rank(); ++c) {
    double error = 0;
    for (Index row = 0; row < root.count; ++row) error = std::hypot(error, root[row][c]);
    fixed_.se[fit * fixed_.coefficients() + kept[c]] = error;
  }
}

}  // namespace manyfit
