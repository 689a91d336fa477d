// A shared design without the rows that a packet lacks.
#pragma once

#include "layouts/shared/stream.hpp"
#include "runtime/pool.hpp"

namespace manyfit {

// z becomes inv(C') z, for an upper triangle C and the reciprocals of its diagonal. C is one for all lanes, or one
// each.
template <class V>
MANYFIT_INLINE void substitute_forward(MatrixView<V> root, const V* inv_pivots, Index width, Vec* z) {
  for_tiles<6>(0, width, [&](auto size, Index first) __attribute__((always_inline)) {
    constexpr int T = size;
    Vec rest[T];
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) rest[t] = z[first + t];
    for (Index i = 0; i < first; ++i) {
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) rest[t] = mul_add(-z[i], spread(root[i][first + t]), rest[t]);
    }
    MANYFIT_UNROLL
    for (int i = 0; i < T; ++i) {
      const Vec solved = z[first + i] = rest[i] * inv_pivots[first + i];
      MANYFIT_UNROLL
      for (int t = i + 1; t < T; ++t) rest[t] = mul_add(-solved, spread(root[first + i][first + t]), rest[t]);
    }
  });
}

// Takes rows out of a shared design. In Q's coordinates the Gram matrix of the rest is I less their outer
// products, whose Cholesky factor C is accurate as long as it is well conditioned; that is checked.
class Downdate {
 public:
  explicit Downdate(const SharedDesign& design);

  // Goes on with the design of another group.
  void use(const SharedDesign& design) { design_ = &design; }

  // Lists a packet's gaps, and sets `gram` to that of the other rows.
  void remove_gaps(const ColumnPacket& packet);

  // The same, for gaps that are listed already.
  void remove_listed_gaps();

  // Sets `gram` and factors it, for any number of gaps; returns where the factor can be trusted. A lane that is
  // `mostly_gaps` lists its other rows instead, and sums their products: that is quicker, and nothing cancels.
  VecMask factor_without_gaps(const ColumnPacket& packet, VecMask mostly_gaps);

  // Factors a Gram matrix, which is left as it is, and returns where the factor can be trusted. Its rounding errors
  // are those of entries of about `scale`.
  VecMask factor(MatrixView<Vec> of, Vec scale = splat(1));

  void solve_transposed(Vec* z) const;  // z becomes inv(C') z
  void solve(Vec* z) const;             // z becomes inv(C) z

  const Index width;
  Matrix<Vec> gram, root;  // upper halves; the second is C
  Buffer<Vec> inv_pivots;  // the reciprocals of C's diagonal

  // The gaps: their rows (the design's padding row where a lane has no more), and what the table has there.
  std::vector<VecIndex> gap_rows;
  const Vec* gap(Index i) const { return gaps_[i]; }

 private:
  void list_rows(const ColumnPacket& packet, VecMask mostly_gaps);
  void subtract_listed_rows(Vec diagonal);

  const SharedDesign* design_;
  Matrix<Vec> inverse_;
  Columns<Vec> gaps_;
};

// Overwrites a packet's values with what is left of them after Q times `coef`, and returns their sum of squares.
Vec subtract_fit(const SharedDesign& design, const ColumnPacket& packet, const Vec* coef);

}  // namespace manyfit
