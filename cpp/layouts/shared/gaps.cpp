#include "layouts/shared/gaps.hpp"

#include "linalg/householder.hpp"
#include "linalg/triangular.hpp"

namespace manyfit {

Downdate::Downdate(const SharedDesign& design)
    : width(design.width),
      gram(width, width),
      root(width, width),
      design_(design),
      inverse_(width, width),
      dots_(width) {}

void Downdate::remove_gaps(const ColumnPacket& packet) {
  gap_rows.assign(static_cast<std::size_t>(pool_max<double>(packet.gap_count)), VecIndex{} + design_.rows);
  for (int l = 0; l < kLanes && !gap_rows.empty(); ++l) {
    Index found = 0;
    for (Index word = 0; word < std::ssize(packet.gap_bits); ++word) {
      for (std::uint64_t bits = packet.gap_bits[word][l]; bits != 0; bits &= bits - 1) {
        gap_rows[found++][l] = 64 * word + std::countr_zero(bits);
      }
    }
  }
  const Index count = std::ssize(gap_rows);
  gaps_.resize(std::max(gaps_.size(), gap_rows.size() * (width + 1)));
  for (Index i = 0; i < count; ++i) {
    read_rows<Vec>(design_.table, reinterpret_cast<const Index*>(&gap_rows[i]), width + 1, &gaps_[i * (width + 1)]);
  }
  constexpr Index kGapsAtOnce = 64;
  Prefetch nothing;
  for (Index j = 0; j < width; ++j) {
    for (Index c = j; c < width; ++c) gram[j][c] = splat(c == j);
    for (Index first = 0; first < count; first += kGapsAtOnce) {
      column_products<Vec>({&gaps_[first * (width + 1)], width + 1}, std::min(kGapsAtOnce, count - first), j, width,
                           dots_, nothing);
      for (Index c = j; c < width; ++c) gram[j][c] -= dots_[c];
    }
  }
}

VecMask Downdate::factor(MatrixView<Vec> of) {
  for (Index j = 0; j < width; ++j) std::copy(of[j] + j, of[j] + width, root[j] + j);
  const VecMask failed = cholesky_upper<Vec>(root, width);
  // The trace of the inverse bounds how much the rounding is magnified. With no gaps it is 1 per column.
  constexpr double kMostTracePerColumn = 3, kMostExtraTrace = 30;
  Vec trace{};
  for (Index j = 0; j < width; ++j) {
    invert_column<Vec>(root, inverse_, j);
    for (Index i = 0; i <= j; ++i) trace = mul_add(inverse_[j][i], inverse_[j][i], trace);
  }
  return ~failed & (trace < kMostExtraTrace + kMostTracePerColumn * static_cast<double>(width));
}

void Downdate::solve_transposed(Vec* z) const {
  for (Index j = width - 1; j >= 0; --j) {
    Vec sum{};
    for (Index i = 0; i <= j; ++i) sum = mul_add(inverse_[j][i], z[i], sum);
    z[j] = sum;
  }
}

void Downdate::solve(Vec* z) const {
  for (Index i = 0; i < width; ++i) {
    Vec sum{};
    for (Index j = i; j < width; ++j) sum = mul_add(inverse_[j][i], z[j], sum);
    z[i] = sum;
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
