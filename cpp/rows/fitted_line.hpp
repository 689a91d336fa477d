// The coefficients of the fits in hand, and the roots of their inverse Gram matrices.
#pragma once

#include "rows/fitted_model.hpp"
#include "runtime/job.hpp"
#include "runtime/pool.hpp"

namespace manyfit {

// Each thread has one, which all the pieces of a fit read.
template <class V>
class FittedLine {
 public:
  FittedLine(const FittedModel& of, Index size, bool with_root, Job& job);
  ~FittedLine();

  void load(const Index* fits);

  // By column of [1 X y].
  const V& origin(Index c) const { return parameters_[c - 1]; }
  const V& coef(Index c) const { return parameters_[y + c]; }

  // F(i, j).
  const V& root(Index i, Index j) const { return root_[j * k + i]; }

  // For a row whose X is already less the origin.
  Vec fitted(const Vec* row) const {
    Vec sum = spread(coef(0));
    for (Index c = 1; c < y; ++c) sum = mul_add(row[c], spread(coef(c)), sum);
    return sum + origin(y);
  }

  const FittedModel& model;
  const Index y;         // the last column of [1 X y]
  const Index first, k;  // the design is k of those columns, from `first`
  V residual_norm{}, nobs{};

 private:
  struct Solver;

  void load_line(const Index* fits, Mask<V> solved);
  void load_root(Mask<V> solved);

  std::vector<V> parameters_, root_;
  std::unique_ptr<Solver> solver_;
};

extern template class FittedLine<double>;
extern template class FittedLine<Vec>;

}  // namespace manyfit
