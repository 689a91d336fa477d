#include "layouts/shared/gaps.hpp"

#include "linalg/triangular.hpp"

namespace manyfit {
namespace {

// Rows and columns of the tile of a Gram matrix that stays in registers.
constexpr int kGramTile = kRegisters == 32 ? 4 : 3;

// Takes the products of `count` rows out of the tile that starts at (j, c).
template <bool OnDiagonal>
void subtract_gram_tile(MatrixView<Vec> rows, Index count, Index j, Index c, MatrixView<Vec> gram) {
  constexpr int T = kGramTile;
  Vec sums[T][T] = {};
  const Vec* row = rows.data;
  for (Index i = 0; i < count; ++i, row += rows.stride) {
    Vec right[T];
    MANYFIT_UNROLL
    for (int b = 0; b < T; ++b) right[b] = row[c + b];
    MANYFIT_UNROLL
    for (int a = 0; a < T; ++a) {
      const Vec left = OnDiagonal ? right[a] : row[j + a];
      MANYFIT_UNROLL
      for (int b = OnDiagonal ? a : 0; b < T; ++b) sums[a][b] = mul_add(left, right[b], sums[a][b]);
    }
  }
  MANYFIT_UNROLL
  for (int a = 0; a < T; ++a) {
    MANYFIT_UNROLL
    for (int b = OnDiagonal ? a : 0; b < T; ++b) gram[j + a][c + b] -= sums[a][b];
  }
}

}  // namespace

Downdate::Downdate(const SharedDesign& design)
    : width(design.width),
      gram(round_up(width, kGramTile), round_up(width, kGramTile)),
      root(width, width),
      inv_pivots(width),
      design_(&design),
      inverse_(width, width) {}

void Downdate::remove_gaps(const ColumnPacket& packet) {
  list_rows(packet, VecMask{});
  remove_listed_gaps();
}

void Downdate::remove_listed_gaps() { subtract_listed_rows(splat(1)); }

VecMask Downdate::factor_without_gaps(const ColumnPacket& packet, VecMask mostly_gaps) {
  list_rows(packet, mostly_gaps);
  subtract_listed_rows(keep(~mostly_gaps, splat(1)));
  if (!any(mostly_gaps)) return factor(gram);
  Vec trace{};
  for (Index j = 0; j < width; ++j) {
    for (Index c = j; c < width; ++c) gram[j][c] = select(mostly_gaps, -gram[j][c], gram[j][c]);
    trace += gram[j][j];
  }
  // Q's own errors are relative to all the rows, so the scale stops falling once the rest are a small part of them.
  constexpr double kLeastScale = 0.1;
  return factor(gram, select(mostly_gaps, max(trace / static_cast<double>(width), splat(kLeastScale)), splat(1)));
}

void Downdate::list_rows(const ColumnPacket& packet, VecMask mostly_gaps) {
  const Vec counts = select(mostly_gaps, design_->triangle.nobs - packet.gap_count, packet.gap_count);
  gap_rows.assign(static_cast<std::size_t>(pool_max<double>(counts)), VecIndex{} + design_->rows);
  for (int l = 0; l < kLanes && !gap_rows.empty(); ++l) {
    Index found = 0;
    for (Index word = 0; word < std::ssize(packet.gap_bits); ++word) {
      std::uint64_t bits = packet.gap_bits[word][l] ^ (design_->used_bits[word] & mostly_gaps[l]);
      for (; bits != 0; bits &= bits - 1) gap_rows[found++][l] = 64 * word + std::countr_zero(bits);
    }
  }
}

void Downdate::subtract_listed_rows(Vec diagonal) {
  const Index count = std::ssize(gap_rows), padded = round_up(width, kGramTile);
  // Whole vectors are read, and whole tiles multiplied: what lies past a row's end goes to entries that nothing reads.
  const Index length = round_up(std::max(width + 1, padded), kLanes);
  gaps_.resize(count, length);
  for (Index j = 0; j < padded; ++j) {
    for (Index c = j; c < padded; ++c) gram[j][c] = c == j ? diagonal : Vec{};
  }
  constexpr Index kGapsAtOnce = 64;
  for (Index first = 0; first < count; first += kGapsAtOnce) {
    const Index end = std::min(count, first + kGapsAtOnce);
    for (Index i = first; i < end; ++i) {
      const double* rows[kLanes];
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) rows[l] = design_->row(gap_rows[i][l]);
      Vec* to = gaps_[i];
      for (Index at = 0; at < length; at += kLanes) {
        Vec v[kLanes];
        MANYFIT_UNROLL
        for (int l = 0; l < kLanes; ++l) v[l] = load(rows[l] + at);
        transpose(v);
        MANYFIT_UNROLL
        for (int l = 0; l < kLanes; ++l) to[at + l] = v[l];
      }
    }
    for (Index j = 0; j < width; j += kGramTile) {
      subtract_gram_tile<true>(gaps_.corner(first, 0), end - first, j, j, gram);
      for (Index c = j + kGramTile; c < width; c += kGramTile) {
        subtract_gram_tile<false>(gaps_.corner(first, 0), end - first, j, c, gram);
      }
    }
  }
}

VecMask Downdate::factor(MatrixView<Vec> of, Vec scale) {
  const MatrixView<Vec> r = root;
  VecMask positive = ~VecMask{};
  Vec determinant = splat(1);
  for (Index j = 0; j < width; ++j) {
    Vec inv_pivot{};
    for_tiles<8>(j, width, [&](auto size, Index first) __attribute__((always_inline)) {
      constexpr int T = size;
      Vec rest[T];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) rest[t] = of[j][first + t];
      for (Index i = 0; i < j; ++i) {
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) rest[t] = mul_add(-r[i][j], r[i][first + t], rest[t]);
      }
      if (first == j) {
        positive &= rest[0] > 0.0;
        determinant *= rest[0];
        inv_pivots[j] = inv_pivot = sqrt(rest[0]) * (1.0 / rest[0]);  // neither waits for the other
      }
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) r[j][first + t] = rest[t] * inv_pivot;
    });
  }
  // The trace of the inverse bounds how much the rounding is magnified. With no gaps it is 1 per column. No eigenvalue
  // is over 1, so the trace is at most width - 1 + 1 / determinant, which usually settles it.
  constexpr double kMostTracePerColumn = 3, kMostExtraTrace = 30;
  const auto columns = static_cast<double>(width);
  const Vec most_trace = (kMostExtraTrace + kMostTracePerColumn * columns) / scale;
  const VecMask settled = determinant * (most_trace - columns) > 1.0;
  if (!any(positive & ~settled)) return positive;
  Vec trace{};
  for (Index j = 0; j < width; ++j) {
    invert_column<Vec>(root, inverse_, j);
    for (Index i = 0; i <= j; ++i) trace = mul_add(inverse_[j][i], inverse_[j][i], trace);
  }
  return positive & (settled | (trace < most_trace));
}

void Downdate::solve_transposed(Vec* z) const { substitute_forward<Vec>(root, inv_pivots, width, z); }

void Downdate::solve(Vec* z) const {
  for (Index i = width - 1; i >= 0; --i) {
    Vec rest = z[i];
    for (Index j = width - 1; j > i; --j) rest = mul_add(-root[i][j], z[j], rest);
    z[i] = rest * inv_pivots[i];
  }
}

Vec subtract_fit(const SharedDesign& design, const ColumnPacket& packet, const Vec* coef) {
  const bool has_gaps = packet.has_gaps();
  Vec square{};
  for_tiles<8>(0, design.rows, [&](auto height, Index first) {
    constexpr int T = height;
    Vec rest[T], sum{};
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) rest[t] = packet.values[first + t];
    for (Index j = 0; j < design.width; ++j) {
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) rest[t] = mul_add(-coef[j], splat(design.row(first + t)[j]), rest[t]);
    }
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) {
      const Vec value = packet.values[first + t] = has_gaps ? keep(~packet.is_gap(first + t), rest[t]) : rest[t];
      sum = mul_add(value, value, sum);
    }
    square += sum;
  });
  return square;
}

}  // namespace manyfit
