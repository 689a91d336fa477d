#include "rows/outer_products.hpp"

#include "runtime/pool.hpp"

namespace manyfit {
namespace {

// Columns [j, j + H) of `a` times columns [i, i + W). On the diagonal they are the same, and half is enough.
template <int H, int W, bool Diagonal, class V>
MANYFIT_INLINE void add_outer_tile(MatrixView<Vec> a, Index rows, Index j, Index i, Index k, V* meat,
                                   Prefetch& prefetch) {
  const auto for_each_entry = [](auto visit) __attribute__((always_inline)) {
    MANYFIT_UNROLL
    for (int h = 0; h < H; ++h) {
      MANYFIT_UNROLL
      for (int w = 0; w < W; ++w) {
        if (!Diagonal || w >= h) visit(h, w);
      }
    }
  };
  V* corner = meat + j * k + i;
  Vec sums[H][W] = {};
  if constexpr (kWidth<V> > 1) for_each_entry([&](int h, int w) { sums[h][w] = corner[h * k + w]; });
  const std::intptr_t* lines = prefetch.take(rows);
  const Vec *left = a.data + j, *right = a.data + i;
  for (Index row = 0; row < rows; ++row, left += a.stride, right += a.stride) {
    prefetch_line(lines[row]);
    for_each_entry([&](int h, int w) { sums[h][w] = mul_add(left[h], Diagonal ? left[w] : right[w], sums[h][w]); });
  }
  for_each_entry([&](int h, int w) {
    if constexpr (kWidth<V> > 1) {
      corner[h * k + w] = sums[h][w];
    } else {
      corner[h * k + w] += pool<V>(sums[h][w]);
    }
  });
}

template <class V>
void add_outer_tiles(MatrixView<Vec> a, Index rows, Index k, V* meat, Prefetch& prefetch) {
  constexpr int kHeight = 4, kTileWidth = 3;  // with their operands, these fill 16 registers
  for_tiles<kHeight>(0, k, [&](auto height, Index j) {
    add_outer_tile<height, height, true>(a, rows, j, j, k, meat, prefetch);
    if constexpr (height == kHeight) {
      for_tiles<kTileWidth>(j + kHeight, k, [&](auto width, Index i) {
        add_outer_tile<kHeight, width, false>(a, rows, j, i, k, meat, prefetch);
      });
    }
  });
}

}  // namespace

void add_outer_products(MatrixView<Vec> a, Index rows, Index k, Vec* meat, Prefetch& prefetch) {
  add_outer_tiles(a, rows, k, meat, prefetch);
}

void add_outer_products(MatrixView<Vec> a, Index rows, Index k, double* meat, Prefetch& prefetch) {
  add_outer_tiles(a, rows, k, meat, prefetch);
}

}  // namespace manyfit
