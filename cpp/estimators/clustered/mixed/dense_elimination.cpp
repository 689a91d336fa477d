// The largest factor is taken out level by level, which whitens the reduced rows to [F2 Fxy]. The other factors are
// then penalised columns in one QR factorisation,
//
//     [ F2 lambda   Fxy ]
//     [    -I        0  ] = Q R.
//
// The columns of Q, with A' inv(L') applied to their rows of the largest factor, are those that find_modes() gives. So
// D is H' H for each level of the largest factor, and the identity for the others.
#include "estimators/clustered/mixed/elimination.hpp"
#include "estimators/clustered/mixed/reduced_rows.hpp"

namespace manyfit {
namespace {

class DenseElimination : public Elimination {
 public:
  DenseElimination(const FixedPart& fixed, const RandomPart& random, Job& job)
      : random_(random),
        largest_(random.largest()),
        reduced_(fixed, random, job),
        blocks_(reduced_.levels),
        top_(blocks_.levels() * largest_.q),
        others_(reduced_.others),
        width_(reduced_.rows.cols()),
        stack_(reduced_.rows.rows() + others_, width_),
        triangle_(MatrixXd::Zero(width_, width_)),
        multiplicity_(ArrayXd::Ones(blocks_.levels())) {
    for (Index effect = 0, next = top_; effect < random.effects(); ++effect) {
      if (is_largest(effect)) {
        runs.push_back({(effect - largest_.first) * blocks_.levels(), blocks_.levels()});
      } else {
        runs.push_back({next, random.factor(effect).levels()});
        next += runs.back().length;
      }
    }
    for (const auto [first, count] : reduced_.pools)
      multiplicity_.segment(first, reduced_.width()) =
          static_cast<double>(count) / static_cast<double>(reduced_.width());
  }

  void load_response() override { reduced_.load_response(); }

  double factor(const MatrixXd& lambda, MatrixXd& r) override {
    lambda_ = lambda;
    load_stack();
    blocks_.factor(largest_.block(lambda));
    for (Index c = 0; c < width_; ++c) blocks_.whiten(&stack_(0, c));
    triangulate(view(stack_), width_, stack_.rows(), view(triangle_));
    r = triangle_.bottomRightCorner(width_ - others_, width_ - others_);

    double log_determinant = blocks_.log_determinant(0, blocks_.levels());
    for (const auto [first, count] : reduced_.pools)
      log_determinant += static_cast<double>(count - reduced_.width()) * blocks_.log_determinant(first, 1);
    for (Index c = 0; c < others_; ++c) log_determinant += 2 * std::log(triangle_(c, c));
    has_loadings_ = false;
    return log_determinant;
  }

  void find_modes(MatrixXd& modes) override {
    if (!std::exchange(has_loadings_, true)) blocks_.whiten_loadings();
    blocks_.find_shrinkage(d_);
    modes.resize(top_ + others_, width_);
    modes.bottomRows(others_) = stack_.bottomRows(others_);
    for (Index c = 0; c < width_; ++c) {
      blocks_.find_modes(&stack_(0, c), &modes(0, c));
      modes.col(c) *= triangle_(c, c) > 0 ? 1 / triangle_(c, c) : 0;
    }
  }

  void apply_d(MatrixXd& columns) override {
    for (Index c = 0; c < columns.cols(); ++c) {
      Eigen::Map<ArrayXXd> by_effect(&columns(0, c), blocks_.levels(), largest_.q);
      spare_ = by_effect;
      for (Index a = 0; a < largest_.q; ++a) {
        by_effect.col(a) = d_.col(blocks_.at(a, 0)) * spare_.col(0);
        for (Index b = 1; b < largest_.q; ++b) by_effect.col(a) += d_.col(blocks_.at(a, b)) * spare_.col(b);
      }
    }
  }

  void find_traces(VectorXd& traces) override {
    for (Index i = 0; i < traces.size(); ++i) {
      const auto [a, b] = random_.parameters[i];
      traces[i] = 2 * (is_largest(a) ? (multiplicity_ * d(a, b)).sum() : (a == b) * levels_of(a));
    }
  }

  void find_pair_traces(MatrixXd& traces) override {
    const auto product = [&](Index a, Index c, Index b, Index e) {
      if (is_largest(a) && is_largest(c)) return (multiplicity_ * d(a, c) * d(b, e)).sum();
      return (a == c && b == e) * levels_of(a);
    };
    for (Index i = 0; i < traces.rows(); ++i) {
      for (Index j = 0; j <= i; ++j) traces(i, j) = pair_trace(random_.parameters[i], random_.parameters[j], product);
    }
  }

  void find_effects(const VectorXd& beta, std::vector<MatrixXd>& effects) override {
    // What the fixed effects and the other factors leave of y, as a combination of the reduced columns.
    combination_.resize(width_);
    combination_.segment(others_, beta.size()) = -beta;
    combination_[width_ - 1] = 1;
    for (std::size_t f = 0; f < random_.factors.size(); ++f) {
      const FactorDesign& factor = random_.factors[f];
      effects[f].resize(factor.levels(), factor.q);
      if (&factor == &largest_) continue;
      const Index column = runs[factor.first].start - top_;
      effects[f].reshaped() = stack_.col(width_ - 1).segment(reduced_.rows.rows() + column, factor.size());
      Eigen::Map<MatrixXd>(&combination_[column], factor.levels(), factor.q) =
          -effects[f].lazyProduct(factor.block(lambda_).transpose());
    }
    residual_ = reduced_.between.lazyProduct(combination_);
    LevelBlocks& all = reduced_.all_levels;
    all.factor(largest_.block(lambda_));
    all.whiten_loadings();
    all.whiten(residual_.data());
    all.find_modes(residual_.data(), effects[random_.factor_of[largest_.first]].data());
  }

 private:
  bool is_largest(Index effect) const { return &random_.factor(effect) == &largest_; }
  double levels_of(Index effect) const { return static_cast<double>(runs[effect].length); }
  ArrayXXd::ConstColXpr d(Index a, Index b) const { return d_.col(blocks_.at(a - largest_.first, b - largest_.first)); }

  void load_stack() {
    const MatrixXd& rows = reduced_.rows;
    auto data = stack_.topRows(rows.rows());
    data.rightCols(width_ - others_) = rows.rightCols(width_ - others_);
    for (const auto [first, size] : random_.terms) {
      const Index levels = runs[first].length;
      for (Index b = first; !is_largest(first) && b < first + size; ++b) {
        auto columns = data.middleCols(runs[b].start - top_, levels);
        columns = lambda_(first, b) * rows.middleCols(runs[first].start - top_, levels);
        for (Index a = first + 1; a < first + size; ++a)
          columns += lambda_(a, b) * rows.middleCols(runs[a].start - top_, levels);
      }
    }
    stack_.bottomRows(others_).setZero();
    stack_.bottomRows(others_).diagonal().setConstant(-1);
  }

  const RandomPart& random_;
  const FactorDesign& largest_;
  ReducedRows reduced_;
  LevelBlocks& blocks_;
  const Index top_, others_, width_;  // the largest factor's rows, the other factors' columns, and all the columns
  MatrixXd stack_, triangle_, lambda_;
  ArrayXd multiplicity_;  // the levels that each stands for
  ArrayXXd d_, spare_;
  VectorXd combination_, residual_;
  bool has_loadings_ = false;
};

}  // namespace

std::unique_ptr<Elimination> dense_elimination(const FixedPart& fixed, const RandomPart& random, Job& job) {
  return std::make_unique<DenseElimination>(fixed, random, job);
}

}  // namespace manyfit
