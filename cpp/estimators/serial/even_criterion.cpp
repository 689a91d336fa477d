#include "estimators/serial/even_criterion.hpp"

#include "linalg/portable/pencil.hpp"

namespace manyfit {

double EvenCriterion::along_axis(Index axis, const Vec* values, int l) const {
  double sum = 0;
  for (Index c = 0; c < y_; ++c) sum += axes_[axis * y_ + c] * values[c][l];
  return sum;
}

void EvenCriterion::read_design(const LagSums& sums, int l, bool is_restricted) {
  const StepProducts& products = sums.steps[0];
  std::vector<Index> kept;
  for (Index c = 0; c < y_; ++c) {
    if (basis_.is_kept(c)[l]) kept.push_back(c);
  }
  size_ = std::ssize(kept);
  apart_ = 2 + is_restricted;
  has_odd_step_ = is_odd(products.step)[0];
  pairs_ = products.count[0];
  grid_.clear();

  std::vector<double> differences(size_ * size_), of_sums(differences), both(differences), found(differences);
  for (Index at = 0; at < size_ * size_; ++at) {
    const auto [j, c] = std::minmax(kept[at / size_], kept[at % size_]);
    differences[at] = products.differences[packed_size(c) + j][0];
    of_sums[at] = products.sums[packed_size(c) + j][0];
    both[at] = differences[at] + of_sums[at];
  }
  diagonalise_pencil(differences.data(), both.data(), size_, found.data());

  axes_.assign(size_ * y_, 0);
  dual_axes_.assign(size_ * y_, 0);
  for (std::vector<double>* own : {&differences_, &sums_, rows_, rows_ + 1, rows_ + 2}) own->assign(size_, 0);
  for (Index axis = 0; axis < size_; ++axis) {
    const double* vector = &found[axis * size_];
    for (Index i = 0; i < size_; ++i) {
      double by_differences = 0, by_sums = 0;
      for (Index j = 0; j < size_; ++j) {
        by_differences += differences[i * size_ + j] * vector[j];
        by_sums += of_sums[i * size_ + j] * vector[j];
      }
      axes_[axis * y_ + kept[i]] = vector[i];
      dual_axes_[axis * y_ + kept[i]] = by_differences + by_sums;
      differences_[axis] += vector[i] * by_differences;
      sums_[axis] += vector[i] * by_sums;
    }
    differences_[axis] = std::max(differences_[axis], 0.0);
    sums_[axis] = std::max(sums_[axis], 0.0);
    rows_[0][axis] = along_axis(axis, sums.first.data(), 0);
    rows_[1][axis] = along_axis(axis, sums.last.data(), 0);
    if (is_restricted) rows_[2][axis] = along_axis(axis, basis_.origin, l);
  }
  y_differences_.resize(size_);
  y_sums_.resize(size_);
}

void EvenCriterion::read_coefficients(RhoRates& rates, const QrSolution<Vec>& least_squares, int l) {
  const Index k = least_squares.qr.model.coefficients();
  rates.express_root(least_squares);
  coefficients_.resize(k * size_);
  for (Index i = 0; i < k; ++i) {
    const Vec* coefficient = rates.express_coefficient(least_squares.qr, i);
    for (Index axis = 0; axis < size_; ++axis) coefficients_[i * size_ + axis] = along_axis(axis, coefficient, l);
  }
}

void EvenCriterion::write_spectrum(const Model& model, int l, double* out) const {
  const Index k = model.coefficients(), width = k + 2;
  std::fill_n(out, y_ * width, 0);
  for (Index axis = 0; axis < size_; ++axis, out += width) {
    const double* dual = &dual_axes_[axis * y_];
    for (Index c = model.first(); c < y_; ++c) {
      double sum = model.intercept ? 0 : dual[0] * basis_.t[0][0][l] * basis_.scaled_shift(c)[l];
      for (Index i = 0; i <= c; ++i) sum += dual[i] * basis_.t[i][c][l];
      out[c - model.first()] = sum * basis_.unit(c)[l];
    }
    out[k] = differences_[axis];
    out[k + 1] = sums_[axis];
  }
}

void EvenCriterion::read_responses(const LagSums& sums, const RhoCriterion& like) {
  steps = like.steps;
  df = like.df;
  const Vec *differences = &sums.steps[0].differences[packed_size(y_)],
            *products = &sums.steps[0].sums[packed_size(y_)];
  const auto all = [&](Index, Index) { return std::pair(Index{0}, y_); };
  const auto entry = [&](Index c, Index axis) { return splat(axes_[axis * y_ + c]); };
  sum_products(differences, 0, size_, all, entry, y_differences_.data());
  sum_products(products, 0, size_, all, entry, y_sums_.data());
  difference_square_ = differences[y_];
  sum_square_ = products[y_];
  y_apart_[0] = sums.first[y_];
  y_apart_[1] = sums.last[y_];
  if (apart_ > 2) y_apart_[2] = basis_.origin[y_];
}

std::pair<Vec, Vec> EvenCriterion::weight_slopes(Vec tau) const {
  const Vec ratio = exp(2.0 * signed_tau(tau));
  return {0.5 * ratio, -0.5 / ratio};
}

template <class Number>
void EvenCriterion::factor(Vec tau, Design<Number>& design) const {
  constexpr Index kPivotsPerLog = 16;  // their product stays in range
  constexpr double kEndVariance = 2;   // an end row has half the weight of one
  const auto [rising, falling] = weight_slopes(tau);
  design.of_differences = as_number<Number>({0.5 * rising, rising, rising});
  design.of_sums = as_number<Number>({-0.5 * falling, falling, -falling});
  const Number cosh_square = design.of_differences + design.of_sums + constant_number<Number>(splat(0.5));
  Number log_determinants = log(cosh_square) * splat(-pairs_), product = constant_number<Number>(splat(1));
  design.inverses.resize(size_);
  for (Index j = 0; j < size_; ++j) {
    const Number pivot = mul_add(design.of_differences, splat(differences_[j]), design.of_sums * splat(sums_[j]));
    design.inverses[j] = reciprocal(pivot);
    product = product * pivot;
    if (j % kPivotsPerLog < kPivotsPerLog - 1) continue;
    log_determinants = log_determinants + log(std::exchange(product, constant_number<Number>(splat(1))));
  }
  for (int a = 0; a < apart_; ++a) {
    Number row[kMostApart];
    for (int b = 0; b <= a; ++b) {
      Number sum = constant_number<Number>(splat(a == b && a < 2 ? kEndVariance : 0));
      for (Index j = 0; j < size_; ++j) sum = mul_add(design.inverses[j], splat(rows_[a][j] * rows_[b][j]), sum);
      for (int i = 0; i < b; ++i) sum = mul_add(-row[i], design.lower[b][i], sum);
      row[b] = sum;
      if (b < a) design.lower[a][b] = sum * design.inv_pivots[b];
    }
    design.inv_pivots[a] = reciprocal(row[a]);
    product = product * row[a];
  }
  design.log_determinants = log_determinants + log(product);
}

template <class Number>
CriterionValue<Number> EvenCriterion::finish(const Design<Number>& design) const {
  const Number total = mul_add(design.of_differences, difference_square_, design.of_sums * sum_square_);
  Number explained{}, misses[kMostApart];
  for (int a = 0; a < kMostApart; ++a) misses[a] = constant_number<Number>(y_apart_[a]);
  for (Index j = 0; j < size_; ++j) {
    const Number product = mul_add(design.of_differences, y_differences_[j], design.of_sums * y_sums_[j]);
    const Number coef = product * design.inverses[j];
    explained = explained + coef * product;
    MANYFIT_UNROLL
    for (int a = 0; a < kMostApart; ++a) misses[a] = mul_add(coef, splat(-rows_[a][j]), misses[a]);
  }
  // What rounding has swamped must still be positive. The triangle then asks for a better basis.
  Number rss = total + -explained;
  rss = select(value_of(rss) > kEpsilon * value_of(total), rss, total * splat(kEpsilon));
  for (int a = 0; a < apart_; ++a) {
    for (int b = 0; b < a; ++b) misses[a] = mul_add(-design.lower[a][b], misses[b], misses[a]);
    rss = rss + misses[a] * misses[a] * design.inv_pivots[a];
  }
  const Number log_rss = log(rss);
  return {mul_add(log_rss, df, design.log_determinants), log_rss};
}

Vec EvenCriterion::on_grid(Index point, Vec tau) {
  if (point == std::ssize(grid_)) factor(tau, grid_.emplace_back());
  return finish(grid_[point]).deviance;
}

CriterionValue<Jet> EvenCriterion::with_derivatives(Vec tau) {
  factor(tau, jets_);
  return finish(jets_);
}

// With x the inverse Gram matrix times a coefficient's vector b, its variance is b x, which falls at the rate x G' x.
void EvenCriterion::coefficient_rates(Vec tau, Vec* rates) {
  factor(tau, last_);
  const auto [rising, falling] = weight_slopes(tau);
  Vec* slopes = y_differences_.data();  // the responses have served
  for (Index j = 0; j < size_; ++j) slopes[j] = mul_add(rising, splat(differences_[j]), falling * sums_[j]);
  const Vec* inverses = last_.inverses.data();
  for (Index i = 0; i * size_ < std::ssize(coefficients_); ++i) {
    const double* coefficient = &coefficients_[i * size_];
    Vec moves[kMostApart] = {}, variance{}, fall{};
    for (Index j = 0; j < size_; ++j) {
      const Vec scaled = coefficient[j] * inverses[j];
      MANYFIT_UNROLL
      for (int a = 0; a < kMostApart; ++a) moves[a] = mul_add(scaled, splat(rows_[a][j]), moves[a]);
    }
    for (int a = 0; a < apart_; ++a) {
      for (int b = 0; b < a; ++b) moves[a] -= last_.lower[a][b] * moves[b];
    }
    for (int a = apart_ - 1; a >= 0; --a) {
      moves[a] *= last_.inv_pivots[a];
      for (int b = a + 1; b < apart_; ++b) moves[a] -= last_.lower[b][a] * moves[b];
    }
    for (Index j = 0; j < size_; ++j) {
      Vec x = splat(coefficient[j]);
      MANYFIT_UNROLL
      for (int a = 0; a < kMostApart; ++a) x = mul_add(-moves[a], splat(rows_[a][j]), x);
      x *= inverses[j];
      variance = mul_add(x, splat(coefficient[j]), variance);
      fall = mul_add(x * slopes[j], x, fall);
    }
    rates[i] = -fall / variance;
  }
}

}  // namespace manyfit
