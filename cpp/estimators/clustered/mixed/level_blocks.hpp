// The part of V that one factor gives: a q by q block for each level, once the level's rows are reduced to a triangle
// Rz. Each entry of the blocks is an array over the levels, so that the arithmetic runs along those.
#pragma once

#include <cmath>
#include <numbers>

#include "linalg/portable/eigen.hpp"

namespace manyfit {

// A column that goes with the blocks has q runs of values, each with one for every level.
class LevelBlocks {
 public:
  void resize(Index levels, Index q) {
    q_ = q;
    rz.setZero(levels, q * q);
    loadings_.resize(levels, q * q);
    root_.resize(levels, q * q);
    spare_.resize(levels, q);
  }

  Index levels() const { return rz.rows(); }
  Index at(Index row, Index column) const { return column * q_ + row; }

  // With A = Rz lambda, finds the Cholesky factor L of I + A A', by rotations, which cannot cancel.
  void factor(const Eigen::Ref<const MatrixXd>& lambda) {
    for (Index b = 0; b < q_; ++b) {
      for (Index a = 0; a < q_; ++a) {
        auto entry = loadings_.col(at(a, b));
        entry = rz.col(at(a, a)) * lambda(a, b);
        for (Index e = a + 1; e < q_; ++e) entry += rz.col(at(a, e)) * lambda(e, b);
        if (a >= b) root_.col(at(a, b)).setConstant(a == b);
      }
    }
    for (Index b = 0; b < q_; ++b) {
      spare_ = loadings_.middleCols(b * q_, q_);
      for (Index a = 0; a < q_; ++a) rotate_in(a);
    }
    for (Index a = 0; a < q_; ++a) root_.col(at(a, a)) = root_.col(at(a, a)).inverse();
  }

  // log det (I + A A'), summed over some levels. A running product spares a logarithm for each.
  double log_determinant(Index first, Index count) const {
    constexpr double kLeastProduct = 1e-200;  // the next factor cannot take it out of range
    double product = 1;
    std::int64_t halvings = 0;
    for (Index a = 0; a < q_; ++a) {
      for (const double reciprocal : root_.col(at(a, a)).segment(first, count)) {
        product *= reciprocal;
        if (product > kLeastProduct) continue;
        int exponent = 0;
        product = std::frexp(product, &exponent);
        halvings -= exponent;
      }
    }
    return 2 * (static_cast<double>(halvings) * std::numbers::ln2 - std::log(product));
  }

  // column = inv(L) column.
  void whiten(double* column) const {
    for (Index a = 0; a < q_; ++a) {
      for (Index e = 0; e < a; ++e) run(column, a) -= root_.col(at(a, e)) * run(column, e);
      run(column, a) *= root_.col(at(a, a));
    }
  }

  // Once after factor(), for the next two: H = inv(L) A.
  void whiten_loadings() {
    for (Index b = 0; b < q_; ++b) whiten(&loadings_(0, at(0, b)));
  }

  // to = H' whitened, which is A' inv(V) times the column before whitening.
  void find_modes(const double* whitened, double* to) const {
    for (Index b = 0; b < q_; ++b) {
      run(to, b) = loadings_.col(at(0, b)) * run(whitened, 0);
      for (Index a = 1; a < q_; ++a) run(to, b) += loadings_.col(at(a, b)) * run(whitened, a);
    }
  }

  // H' H, laid out as rz.
  void find_shrinkage(ArrayXXd& to) const {
    to.resize(levels(), q_ * q_);
    for (Index b = 0; b < q_; ++b) find_modes(&loadings_(0, at(0, b)), &to(0, at(0, b)));
  }

  ArrayXXd rz;  // (levels, q * q), by at()

 private:
  Eigen::Map<ArrayXd> run(double* column, Index a) const { return {column + a * levels(), levels()}; }
  Eigen::Map<const ArrayXd> run(const double* column, Index a) const { return {column + a * levels(), levels()}; }

  // Rotates the vector in spare_ into column a of L, so that its entry a vanishes.
  void rotate_in(Index a) {
    auto diagonal = root_.col(at(a, a));
    length_ = (diagonal.square() + spare_.col(a).square()).sqrt();
    if (a + 1 < q_) {
      sine_ = length_.inverse();
      cosine_ = diagonal * sine_;
      sine_ *= spare_.col(a);
    }
    diagonal = length_;
    for (Index e = a + 1; e < q_; ++e) {
      auto entry = root_.col(at(e, a));
      rotated_ = cosine_ * entry + sine_ * spare_.col(e);
      spare_.col(e) = cosine_ * spare_.col(e) - sine_ * entry;
      entry = rotated_;
    }
  }

  Index q_ = 0;
  ArrayXXd loadings_;  // A, or H
  ArrayXXd root_;      // L, with reciprocals on its diagonal
  ArrayXXd spare_;
  ArrayXd length_, cosine_, sine_, rotated_;
};

}  // namespace manyfit
