// Nested or large crossed factors, by a sparse Cholesky factorisation of C = I + A' A. D is all of M = I - inv(C).
#include <optional>

#include "estimators/clustered/mixed/elimination.hpp"
#include "linalg/portable/sparse_cholesky.hpp"

namespace manyfit {
namespace {

class SparseElimination : public Elimination {
 public:
  SparseElimination(const FixedPart& fixed, const RandomPart& random, Job& job)
      : fixed_(fixed), random_(random), n_(fixed.rows()), k_(fixed.rank()) {
    for (Index effect = 0; effect < random.effects(); ++effect) {
      runs.push_back({size_, random.factor(effect).levels()});
      size_ += runs.back().length;
    }
    std::vector<SparseCholesky::Entry> entries;
    for (std::size_t f = 0; f < random.factors.size(); ++f) {
      for (std::size_t g = 0; g <= f; ++g) cross(random.factors[f], random.factors[g], entries);
    }
    cholesky_.emplace(size_, entries, job);
    moments_.resize(size_, k_ + 1);
    stack_.resize(n_ + size_, k_ + 1);
    triangle_.setZero(k_ + 1, k_ + 1);
    effects_.resize(size_);
    for (Index c = 0; c < k_; ++c) find_moments(c);
  }

  void load_response() override { find_moments(k_); }

  // The triangle comes from the residuals, since subtracting Gram matrices would cancel where a variance is large.
  double factor(const MatrixXd& lambda, MatrixXd& r) override {
    fill_values(lambda);
    const double log_determinant = cholesky_->factor(values_);
    if (std::isnan(log_determinant)) return log_determinant;
    rounding = cholesky_->rounding;
    for (Index c = 0; c <= k_; ++c) {
      double *residual = &stack_(0, c), *modes = residual + n_;
      multiply_levels(lambda.transpose(), &moments_(0, c), modes);
      cholesky_->solve(modes);
      multiply_levels(lambda, modes, effects_.data());
      std::copy_n(fixed_.columns[c], n_, residual);
      for_each_entry([&](Index i, Index place, double z) { residual[i] -= z * effects_[place]; });
    }
    triangulate(view(stack_), k_ + 1, stack_.rows(), view(triangle_));
    r = triangle_;
    return log_determinant;
  }

  void find_modes(MatrixXd& modes) override {
    modes = stack_.bottomRows(size_);
    for (Index c = 0; c <= k_; ++c) modes.col(c) *= triangle_(c, c) > 0 ? 1 / triangle_(c, c) : 0;
  }

  void apply_d(MatrixXd& columns) override {
    for (Index c = 0; c < columns.cols(); ++c) {
      effects_ = columns.col(c);
      cholesky_->solve(effects_.data());
      columns.col(c) -= effects_;
    }
  }

  void find_traces(VectorXd& traces) override {
    cholesky_->invert();
    inverse_sums_.setZero(random_.effects(), random_.effects());
    for (Index i = 0; i < traces.size(); ++i) {
      const auto [a, b] = random_.parameters[i];
      double sum = 0;
      for (const auto entry : entries_of(random_.parameters[i])) sum += cholesky_->inverse(entry);
      inverse_sums_(a, b) = inverse_sums_(b, a) = sum;
      traces[i] = 2 * (identity_sum(a, b) - sum);
    }
  }

  // tr(E_i E_j) - 2 tr(inv(C) E_i E_j) + tr(inv(C) E_i inv(C) E_j).
  void find_pair_traces(MatrixXd& traces) override {
    const auto product = [&](Index a, Index c, Index b, Index e) {
      return (b == e) * (identity_sum(a, c) - 2 * inverse_sums_(a, c));
    };
    for (Index i = 0; i < traces.rows(); ++i) {
      const Parameter own = random_.parameters[i];
      cholesky_->invert_around(entries_of(own), own.row == own.column ? 2 : 1);
      for (Index j = 0; j <= i; ++j) {
        traces(i, j) = pair_trace(own, random_.parameters[j], product);
        for (const auto entry : entries_of(random_.parameters[j])) traces(i, j) += 2 * cholesky_->sandwich(entry);
      }
    }
  }

  // The factorisation has taken X beta from the last column.
  void find_effects(const VectorXd&, std::vector<MatrixXd>& effects) override {
    for (std::size_t f = 0; f < random_.factors.size(); ++f) {
      const FactorDesign& factor = random_.factors[f];
      effects[f] = Eigen::Map<MatrixXd>(&stack_(n_ + runs[factor.first].start, k_), factor.levels(), factor.q);
    }
  }

 private:
  // The blocks of Z'Z between two factors, one for each pair of levels that share a row.
  struct Crossing {
    const FactorDesign *left, *right;
    std::vector<double> blocks;  // (pairs, left's q, right's q)
  };

  double identity_sum(Index a, Index b) const { return a == b ? static_cast<double>(runs[a].length) : 0; }

  const std::vector<SparseCholesky::Entry>& entries_of(Parameter parameter) {
    const Run row = runs[parameter.row], column = runs[parameter.column];
    entries_.resize(row.length);
    for (Index level = 0; level < row.length; ++level) entries_[level] = {row.start + level, column.start + level};
    return entries_;
  }

  template <class Body>
  void for_each_entry(Body body) const {
    for (const FactorDesign& factor : random_.factors) {
      for (Index a = 0; a < factor.q; ++a) {
        const Index start = runs[factor.first + a].start;
        const double* z = factor.z[a];
        for (Index i = 0; i < n_; ++i) body(i, start + factor.level[i], z[i]);
      }
    }
  }

  void find_moments(Index c) {
    moments_.col(c).setZero();
    for_each_entry([&](Index i, Index place, double z) { moments_(place, c) += z * fixed_.columns[c][i]; });
  }

  void cross(const FactorDesign& left, const FactorDesign& right, std::vector<SparseCholesky::Entry>& entries) {
    std::vector<std::pair<Index, Index>> order(n_);
    for (Index i = 0; i < n_; ++i) order[i] = {left.level[i] * right.levels() + right.level[i], i};
    if (!std::ranges::is_sorted(order)) std::sort(order.begin(), order.end());
    std::vector<double>& blocks = crossings_.emplace_back(Crossing{&left, &right, {}}).blocks;
    const Index size = left.q * right.q;
    for (Index at = 0; at < n_; ++at) {
      const Index i = order[at].second;
      const bool is_new = at == 0 || order[at].first != order[at - 1].first;
      if (is_new) blocks.resize(blocks.size() + size);
      double* entry = blocks.data() + blocks.size() - size;
      for (Index a = 0; a < left.q; ++a) {
        for (Index b = 0; b < right.q; ++b) {
          *entry++ += left.z[a][i] * right.z[b][i];
          if (!is_new || (&left == &right && b > a)) continue;
          entries.push_back({runs[left.first + a].start + left.level[i], runs[right.first + b].start + right.level[i]});
        }
      }
    }
  }

  // In the order of cross()'s entries.
  void fill_values(const MatrixXd& lambda) {
    values_.clear();
    for (const auto& [left, right, blocks] : crossings_) {
      const auto left_lambda = left->block(lambda), right_lambda = right->block(lambda);
      half_product_.resize(right->q);
      for (const double* block = blocks.data(); block < blocks.data() + blocks.size(); block += left->q * right->q) {
        for (Index a = 0; a < left->q; ++a) {
          for (Index d = 0; d < right->q; ++d) {
            double sum = 0;
            for (Index c = 0; c < left->q; ++c) sum += left_lambda(c, a) * block[c * right->q + d];
            half_product_[d] = sum;
          }
          for (Index b = 0; b < (left == right ? a + 1 : right->q); ++b) {
            double sum = left == right && a == b;
            for (Index d = 0; d < right->q; ++d) sum += half_product_[d] * right_lambda(d, b);
            values_.push_back(sum);
          }
        }
      }
    }
  }

  // Multiplies each level's effects by lambda, or by its transpose.
  template <class Lambda>
  void multiply_levels(const Lambda& lambda, const double* from, double* to) const {
    std::fill_n(to, size_, 0.0);
    for (const auto [first, size] : random_.terms) {
      for (Index a = first; a < first + size; ++a) {
        for (Index b = first; b < first + size; ++b)
          add_multiple(to + runs[a].start, lambda(a, b), from + runs[b].start, runs[a].length);
      }
    }
  }

  const FixedPart& fixed_;
  const RandomPart& random_;
  Index n_, k_, size_ = 0;  // the last is that of C
  std::vector<Crossing> crossings_;
  std::optional<SparseCholesky> cholesky_;
  std::vector<double> values_, half_product_;
  std::vector<SparseCholesky::Entry> entries_;
  MatrixXd moments_;       // Z' [X y]
  MatrixXd stack_;         // each column's residuals, and then its modes
  MatrixXd inverse_sums_;  // of each term's blocks of inv(C), over the levels
  MatrixXd triangle_;
  VectorXd effects_;
};

}  // namespace

std::unique_ptr<Elimination> sparse_elimination(const FixedPart& fixed, const RandomPart& random, Job& job) {
  return std::make_unique<SparseElimination>(fixed, random, job);
}

}  // namespace manyfit
