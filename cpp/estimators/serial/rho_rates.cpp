#include "estimators/serial/rho_rates.hpp"

namespace manyfit {

RhoRates::RhoRates(const Model& model, const Basis& basis)
    : gram_slope(basis.size, basis.size),
      basis_(basis),
      first_(model.first()),
      k_(model.coefficients()),
      root_(k_, basis.size),
      slope_(k_, k_),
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

// Into vector_, from entry i on.
void RhoRates::whiten_coefficient(const QrSolver<Vec>& solver, Index i) {
  for (Index j = i; j < k_; ++j) {
    const Vec* column = solver.inverse[first_ + j];
    vector_[j] = column[first_ + i];
    for (Index c = 1; first_ + i == 0 && c <= j; ++c) vector_[j] = mul_add(-solver.shift[c], column[c], vector_[j]);
  }
}

const Vec* RhoRates::express_coefficient(const QrSolver<Vec>& solver, Index i) {
  whiten_coefficient(solver, i);
  std::fill_n(product_.get(), first_ + k_, Vec{});
  for (Index j = i; j < k_; ++j) {
    for (Index row = 0; row < first_ + k_; ++row) product_[row] += vector_[j] * root_[j][row];
  }
  return product_;
}

void RhoRates::find(const QrSolution<Vec>& solution, Vec* coefficient_rates) {
  express_root(solution);
  for (Index j = 0; j < k_; ++j) {
    const Index height = first_ + j + 1;
    sum_products(
        root_[j], 0, height, [&](Index, Index) { return std::pair(Index{0}, height); },
        [&](Index i, Index c) { return gram_slope[i][c]; }, product_);
    sum_products(
        product_, 0, j + 1, [&](Index, Index last) { return std::pair(Index{0}, first_ + last + 1); },
        [&](Index row, Index i) { return root_[i][row]; }, slope_[j]);
    for (Index i = 0; i < j; ++i) slope_[i][j] = slope_[j][i];
  }
  for (Index i = 0; i < k_; ++i) {
    whiten_coefficient(solution.qr, i);
    sum_products(
        vector_, i, k_, [&](Index, Index) { return std::pair(i, k_); }, [&](Index j, Index c) { return slope_[j][c]; },
        product_);
    coefficient_rates[i] = -inner_product<Vec>(vector_ + i, product_ + i, k_ - i) / solution.qr.variance[first_ + i];
  }
}

const Vec* RhoRates::whitened(Vec rss_rate, Vec precision) {
  for (Index j = 0; j < k_; ++j) {
    for (Index i = 0; i <= j; ++i)
      packed_[packed_size(j) + i] = ((i == j ? rss_rate : Vec{}) - slope_[j][i]) * precision;
  }
  return packed_;
}

}  // namespace manyfit
