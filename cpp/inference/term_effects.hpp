// A term's effects: y's coordinates on an orthonormal basis of what its columns add after some others.
//
// The basis is given in the whitened coordinates of the fit's QR solution. There are two ways to find it.
#pragma once

#include <numeric>

#include "inference/anova.hpp"
#include "linalg/norm.hpp"
#include "triangle/reorder.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {

// The exchanges of neighbouring columns that bring a term's behind those before it.
struct TermOrder {
  std::vector<Index> columns;    // of [1 X y], in the term's model
  std::vector<Index> exchanges;  // each is of the column at that place with the next
  Index first, count;            // the places of its own columns, after them

  TermOrder(const AnovaTerm& term, Index y)
      : columns{0}, first(1 + std::ssize(term.before)), count(std::ssize(term.own)) {
    columns.insert(columns.end(), term.before.begin(), term.before.end());
    columns.insert(columns.end(), term.own.begin(), term.own.end());
    std::vector<Index> order(y);
    std::iota(order.begin(), order.end(), 0);
    for (Index place = 1; place < std::ssize(columns); ++place) {
      Index at = std::find(order.begin() + place, order.end(), columns[place]) - order.begin();
      for (; at > place; --at) {
        std::swap(order[at - 1], order[at]);
        exchanges.push_back(at - 1);
      }
    }
    columns.push_back(y);
  }
};

// By a Givens rotation for each exchange. It suits a fit of full rank, and any fit if there are no exchanges.
template <class V>
class RotatedTerm {
 public:
  explicit RotatedTerm(const TermOrder& order) : order_(order), rotations_(std::ssize(order.exchanges)) {}

  // `work` is (y, y) and `columns` (y,) scratch.
  void find_rotations(const QrSolver<V>& qr, MatrixView<V> work, V** columns) {
    if (order_.exchanges.empty()) return;
    const Index top = *std::ranges::min_element(order_.exchanges),
                end = *std::ranges::max_element(order_.exchanges) + 2;
    for (Index c = top; c < end; ++c) {
      columns[c] = work[c];
      for (Index i = top; i <= c; ++i) work[c][i] = qr.r[i][c];
    }
    Rotation* rotation = rotations_;
    for (const Index at : order_.exchanges) {
      std::swap(columns[at], columns[at + 1]);
      V* moved = columns[at] + at;
      const V length = safe_norm(moved, 2), inverse = 1.0 / length;
      *rotation = {moved[0] * inverse, moved[1] * inverse};
      moved[0] = length;
      columns[at + 1][at + 1] = V{};
      for (Index c = at + 1; c < end; ++c) rotation->apply(columns[c] + at);
      ++rotation;
    }
  }

  // In place, indexed by column of [1 X]. The term's are then from order.first on.
  void rotate(V* effects) const {
    for (Index i = 0; i < std::ssize(order_.exchanges); ++i) rotations_[i].apply(effects + order_.exchanges[i]);
  }

  // axis[0:y] = what the term's effect j is of the fit's.
  void basis(Index j, Index y, V* axis) const {
    for (Index c = 0; c < y; ++c) axis[c] = splat<V>(c == order_.first + j);
    for (Index i = std::ssize(order_.exchanges) - 1; i >= 0; --i) {
      Rotation{rotations_[i].cosine, -rotations_[i].sine}.apply(axis + order_.exchanges[i]);
    }
  }

 private:
  struct Rotation {
    V cosine, sine;

    MANYFIT_INLINE void apply(V* pair) const {
      const V a = pair[0], b = pair[1];
      pair[0] = mul_add(cosine, a, sine * b);
      pair[1] = mul_add(cosine, b, -sine * a);
    }
  };

  const TermOrder& order_;
  Buffer<Rotation> rotations_;
};

// By solving the term's model afresh, since which columns are aliased depends on their order.
template <class V>
class RefittedTerm {
 public:
  RefittedTerm(const TermOrder& order, const Model& whole, Job& job)
      : order_(order), model_(model_of(order, whole)), reorder_(order.columns), solution_(model_, job) {}

  // `design` is a number that changes whenever the triangle's design does.
  void solve(const Triangle<V>& triangle, Index design) {
    solution_.solve(reorder_(triangle, std::exchange(design_, design) == design));
  }

  // NaN where the term's column j is aliased.
  V effect(Index j) const { return solution_.effect(order_.first + j - model_.first()); }

  // As RotatedTerm's, for the solution of the whole model. `scratch` is (y,).
  void basis(Index j, const QrSolver<V>& whole, V* axis, V* scratch) const {
    const Index first = model_.first();
    solution_.root(order_.first + j - first, scratch + first);
    std::fill_n(axis, whole.y, V{});
    for (Index place = 1; place <= order_.first + j; ++place) {
      const Index c = order_.columns[place];
      const V multiple = scratch[place] * whole.unit[c];
      for (Index i = 1; i <= c; ++i) axis[i] = mul_add(multiple, whole.r[i][c], axis[i]);
    }
  }

 private:
  static Model model_of(const TermOrder& order, Model model) {
    const std::vector<double> tolerance = std::exchange(model.tolerance, {});
    for (Index place = 0; place < order.first + order.count; ++place) {
      model.tolerance.push_back(tolerance[order.columns[place]]);
    }
    return model;
  }

  const TermOrder& order_;
  Model model_;
  Reorderer<V> reorder_;
  QrSolution<V> solution_;
  Index design_ = -1;
};

}  // namespace manyfit
