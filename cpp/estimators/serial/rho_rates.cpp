#include "estimators/serial/rho_rates.hpp"

namespace manyfit {

RhoRates::RhoRates(const Model& model, const Basis& basis, const Ar1Results& out)
    : gram_slope(basis.size, basis.size),
      basis_(basis),
      out_(out),
      first_(model.first()),
      k_(model.coefficients()),
      root_(k_, basis.size),
      rates_(k_, k_),
      vector_(basis.size),
      product_(basis.size),
      packed_(packed_size(k_)) {
  for (Index j = 0; j < k_; ++j) std::fill_n(root_[j], basis.size, Vec{});
  for (Index j = 0; j < basis.size; ++j) std::fill_n(gram_slope[j], basis.size, Vec{});
}

// root_[j] = T times column j of the root.
void RhoRates::express_root(const QrSolution<Vec>& solution) {
  const QrSolver<Vec>& solver = solution.qr;
  for (Index c = first_; c < first_ + k_; ++c) product_[c] = basis_.unit(c) * unit_reciprocal(solver.unit[c]);
  for (Index j = 0; j < k_; ++j) {
    const Index height = first_ + j + 1;
    vector_[0] = Vec{};
    for (Index c = first_; c < height; ++c) {
      vector_[c] = solver.inverse[first_ + j][c] * product_[c];
      // Without an intercept the root is of the columns as they came, which hold their shifts.
      if (first_ > 0) vector_[0] = mul_add(vector_[c], basis_.scaled_shift(c), vector_[0]);
    }
    sum_products(
        vector_, 0, height, [&](Index row, Index) { return std::pair(row, height); },
        [&](Index c, Index row) { return basis_.t[row][c]; }, root_[j]);
  }
}

// Of the logarithm of one coefficient's variance.
Vec RhoRates::coefficient_rate(const QrSolver<Vec>& solver, Index i) {
  for (Index j = i; j < k_; ++j) {
    const Vec* column = solver.inverse[first_ + j];
    vector_[j] = column[first_ + i];
    for (Index c = 1; first_ + i == 0 && c <= j; ++c) vector_[j] = mul_add(-solver.shift[c], column[c], vector_[j]);
  }
  sum_products(
      vector_, i, k_, [&](Index, Index) { return std::pair(i, k_); }, [&](Index j, Index c) { return rates_[j][c]; },
      product_);
  return inner_product<Vec>(vector_ + i, product_ + i, k_ - i) / solver.variance[first_ + i];
}

void RhoRates::write(const QrSolution<Vec>& solution, Vec df, Vec rss_rate, Vec precision, const Index* fits) {
  express_root(solution);
  const VecMask is_held = precision == 0.0;
  for (Index j = 0; j < k_; ++j) {
    const Index height = first_ + j + 1;
    Vec* column = packed_ + packed_size(j);
    sum_products(
        root_[j], 0, height, [&](Index, Index) { return std::pair(Index{0}, height); },
        [&](Index i, Index c) { return gram_slope[i][c]; }, product_);
    sum_products(
        product_, 0, j + 1, [&](Index, Index last) { return std::pair(Index{0}, first_ + last + 1); },
        [&](Index row, Index i) { return root_[i][row]; }, column);
    column[j] -= rss_rate;
    for (Index i = 0; i <= j; ++i) rates_[i][j] = rates_[j][i] = column[i] = keep(~is_held, -column[i] * precision);
  }
  write_rows<Vec>(packed_, packed_size(k_), out_.rates, fits);

  const auto with_rate = [&](Vec rate) { return 1.0 / mul_add(rate, rate, 1.0 / df); };
  for (Index i = 0; i < k_; ++i) packed_[i] = with_rate(coefficient_rate(solution.qr, i));
  write_rows<Vec>(packed_, k_, out_.df, fits);
  write_values(with_rate(keep(~is_held, rss_rate * precision)), out_.sigma_df, fits);
}

}  // namespace manyfit
