// Nested or crossed factors, by a sparse Cholesky factorisation of I + lambda' Z'Z lambda.
#include <numeric>
#include <optional>

#include "estimators/clustered/elimination.hpp"
#include "linalg/sparse_cholesky.hpp"

namespace manyfit {
namespace {

class SeveralFactors : public Elimination {
 public:
  SeveralFactors(const FixedPart& fixed, const std::vector<FactorDesign>& factors)
      : fixed_(fixed), factors_(factors), n_(fixed.rows()), k_(fixed.rank()), first_{0} {
    for (const FactorDesign& factor : factors) first_.push_back(first_.back() + factor.index.count() * factor.q());
    std::vector<Index> rows, columns;
    for (std::size_t f = 0; f < factors.size(); ++f) {
      for (std::size_t g = 0; g <= f; ++g) cross(f, g, rows, columns);
    }
    cholesky_.emplace(first_.back(), rows, columns);
    moments_.resize(k_ + 1, first_.back());
    solved_.resize(k_ + 1, first_.back());
    stack_.resize(k_ + 1, n_ + first_.back());
    for (Index c = 0; c < k_; ++c) find_moments(c);
  }

  void load_response() override { find_moments(k_); }

  // The triangle comes from the residuals, since subtracting Gram matrices would cancel where a variance is large.
  double factor(Columns<double>& r) override {
    fill_values();
    const double log_determinant = cholesky_->factor(values_);
    if (log_determinant != log_determinant) return log_determinant;
    rounding = cholesky_->rounding;
    effects_.resize(first_.back());
    for (Index c = 0; c <= k_; ++c) {
      apply_lambda(moments_[c], solved_[c], true);
      cholesky_->solve(solved_[c]);
      apply_lambda(solved_[c], effects_.data(), false);
      double* residual = stack_[c];
      std::copy_n(solved_[c], first_.back(), std::copy_n(fixed_.columns[c], n_, residual));
      for_each_entry([&](Index i, Index effect, double z) { residual[i] -= z * effects_[effect]; });
    }
    triangulate(stack_, k_ + 1, stack_.length, r);
    return log_determinant;
  }

  void modes(const double* beta, std::vector<double>& to) override {
    to.assign(solved_[k_], solved_[k_] + first_.back());
    for (Index c = 0; c < k_; ++c) add_multiple(to.data(), -beta[c], solved_[c], first_.back());
  }

 private:
  // The blocks of Z'Z between two factors, one for each pair of levels that share a row.
  struct Crossing {
    std::size_t f, g;
    std::vector<double> blocks;  // (pairs, f's q, g's q)
  };

  template <class Body>
  void for_each_entry(Body body) const {
    for (std::size_t f = 0; f < factors_.size(); ++f) {
      const FactorDesign& factor = factors_[f];
      for (Index a = 0, q = factor.q(); a < q; ++a) {
        for (Index i = 0; i < n_; ++i) body(i, first_[f] + factor.level[i] * q + a, factor.z[a][i]);
      }
    }
  }

  void find_moments(Index c) {
    std::fill_n(moments_[c], first_.back(), 0.0);
    for_each_entry([&](Index i, Index effect, double z) { moments_[c][effect] += z * fixed_.columns[c][i]; });
  }

  void cross(std::size_t f, std::size_t g, std::vector<Index>& rows, std::vector<Index>& columns) {
    const FactorDesign &left = factors_[f], &right = factors_[g];
    std::vector<std::pair<Index, Index>> order(n_);
    for (Index i = 0; i < n_; ++i) order[i] = {left.level[i] * right.index.count() + right.level[i], i};
    std::sort(order.begin(), order.end());
    std::vector<double>& blocks = crossings_.emplace_back(Crossing{f, g, {}}).blocks;
    const Index size = left.q() * right.q();
    for (Index at = 0; at < n_; ++at) {
      const Index i = order[at].second;
      const bool is_new = at == 0 || order[at].first != order[at - 1].first;
      if (is_new) blocks.resize(blocks.size() + size);
      double* entry = blocks.data() + blocks.size() - size;
      for (Index a = 0; a < left.q(); ++a) {
        for (Index b = 0; b < right.q(); ++b) {
          *entry++ += left.z[a][i] * right.z[b][i];
          if (!is_new || (f == g && b > a)) continue;
          rows.push_back(first_[f] + left.level[i] * left.q() + a);
          columns.push_back(first_[g] + right.level[i] * right.q() + b);
        }
      }
    }
  }

  void fill_values() {
    values_.clear();
    for (const auto& [f, g, blocks] : crossings_) {
      const Columns<double>&left = factors_[f].lambda, &right = factors_[g].lambda;
      for (const double* block = blocks.data(); block < blocks.data() + blocks.size();
           block += left.count * right.count) {
        for (Index a = 0; a < left.count; ++a) {
          for (Index b = 0; b < (f == g ? a + 1 : right.count); ++b) {
            double sum = 0;
            for (Index c = a; c < left.count; ++c) {
              for (Index d = b; d < right.count; ++d) sum += left[a][c] * block[c * right.count + d] * right[b][d];
            }
            values_.push_back(sum + (f == g && a == b));
          }
        }
      }
    }
  }

  void apply_lambda(const double* from, double* to, bool transposed) const {
    for (std::size_t f = 0; f < factors_.size(); ++f) {
      const Columns<double>& lambda = factors_[f].lambda;
      for (Index at = first_[f]; at < first_[f + 1]; at += lambda.count) {
        for (Index a = 0; a < lambda.count; ++a) {
          double sum = 0;
          for (Index b = 0; b < lambda.count; ++b) sum += (transposed ? lambda[a][b] : lambda[b][a]) * from[at + b];
          to[at + a] = sum;
        }
      }
    }
  }

  const FixedPart& fixed_;
  const std::vector<FactorDesign>& factors_;
  Index n_, k_;
  std::vector<Index> first_;  // each factor's first effect, and then their number
  std::vector<Crossing> crossings_;
  std::optional<SparseCholesky> cholesky_;
  std::vector<double> values_, effects_;
  Columns<double> moments_, solved_, stack_;
};

}  // namespace

std::unique_ptr<Elimination> several_factors(const FixedPart& fixed, const std::vector<FactorDesign>& factors) {
  return std::make_unique<SeveralFactors>(fixed, factors);
}

}  // namespace manyfit
