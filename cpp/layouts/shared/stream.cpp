#include "layouts/shared/stream.hpp"

#include "layouts/transfer.hpp"
#include "linalg/householder.hpp"
#include "linalg/triangular.hpp"

namespace manyfit {
namespace {

// Long sums are made of partial ones over this many rows, which keeps their rounding small.
constexpr Index kRowsPerSum = 256;

template <int T>
void multiply_panel(const Strand* strands, const double* panel, Index rows, MatrixView<Vec> products,
                    Prefetch& prefetch) {
  constexpr int S = ColumnStream::kStrands;
  for (int s = 0; s < S; ++s) std::fill_n(products[s], T, Vec{});
  for (Index first = 0; first < rows; first += kRowsPerSum) {
    const Index count = std::min(kRowsPerSum, rows - first);
    const std::intptr_t *lines = prefetch.take(count), *more_lines = prefetch.take(count);
    const Vec* values[S];
    MANYFIT_UNROLL
    for (int s = 0; s < S; ++s) values[s] = strands[s].values + first;
    Vec sums[S][T] = {};
    for (Index i = 0; i < count; ++i, panel += Panels::kWidth) {
      prefetch_line(lines[i]);
      prefetch_line(more_lines[i]);
      Vec x[S];
      MANYFIT_UNROLL
      for (int s = 0; s < S; ++s) x[s] = values[s][i];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        MANYFIT_UNROLL
        for (int s = 0; s < S; ++s) sums[s][t] = mul_add(x[s], splat(panel[t]), sums[s][t]);
      }
    }
    MANYFIT_UNROLL
    for (int s = 0; s < S; ++s) {
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) products[s][t] += sums[s][t];
    }
  }
}

template <bool Plain>
void centre_rows(Strand& strand, const SharedDesign& design) {
  Vec* values = strand.values;
  const Vec shift = strand.shift;
  Vec square{}, peak{}, gap_count{};
  for (Index first = 0; first < design.rows; first += 64) {
    Vec sums[2] = {}, peaks[2] = {};
    VecBits gaps{};
    const auto visit = [&](Index i, int half) __attribute__((always_inline)) {
      Vec value = values[i] - shift;
      if constexpr (!Plain) {
        const double root = design.root_weight[i];
        const VecMask missing = root > 0 ? values[i] != values[i] : VecMask{};
        value = root > 0 ? keep(~missing, value * root) : Vec{};
        gaps |= (VecBits)missing & std::uint64_t{1} << i % 64;
        gap_count += keep(missing, splat(1));
      }
      values[i] = value;
      sums[half] = mul_add(value, value, sums[half]);
      peaks[half] = max_magnitude(value, peaks[half]);
    };
    const Index end = std::min(first + 64, design.rows);
    for (Index i = first; i + 1 < end; i += 2) visit(i, 0), visit(i + 1, 1);
    if (end % 2) visit(end - 1, 0);
    square += sums[0] + sums[1];
    peak = max(max(peaks[0], peaks[1]), peak);
    if constexpr (!Plain) strand.gap_bits[first / 64] = gaps;
  }
  strand.square = square;
  strand.peak = peak;
  strand.gap_count = gap_count;
}

}  // namespace

ColumnStream::ColumnStream(const Rows& rows, const Operand& column, const SharedDesign& design)
    : rows_(rows),
      column_(column),
      design_(design),
      height_(round_up(rows.rows, kLanes) + kLanes),
      values_((kStrands + !rows.gaps.empty()) * height_) {
  for (const Operand& gaps : rows.gaps) {
    if (!is_shared(gaps)) masks_.push_back(&gaps);
  }
  std::fill_n(values_.get(), kStrands * height_, Vec{});
  // Longer columns would leave the cache again before they were used.
  if (rows.rows <= 4096) lines_ = Buffer<std::intptr_t>(kStrands * most_lines(column, height_) + kRowsPerSum);
  for (int s = 0; s < kStrands; ++s) {
    strands[s].values = values_ + s * height_;
    strands[s].gap_bits.resize(ceil_div(rows.rows, 64));
  }
}

Span ColumnStream::span_of(Index first, Index end) const {
  const VecIndex batch = first + lane_numbers(), count_of_rows = VecIndex{} + rows_.rows;
  return {batch < end ? batch : end - 1, VecIndex{}, count_of_rows, count_of_rows, rows_.rows, rows_.rows};
}

void ColumnStream::read(Index first, Index end) {
  prefetch_.drain();
  if (lines_ && first + kColumns < end) plan_prefetch(first + kColumns, end);
  for (count = 0; count < kStrands && first < end; ++count, first += kLanes) {
    Strand& strand = strands[count];
    const Span span = span_of(first, end);
    store(strand.at, (Vec)span.batch);
    const Vec probe = gather(rows_, column_, span, {strand.values, 1});
    for (const Operand* mask : masks_) {
      Vec* masked = values_ + kStrands * height_;
      gather(rows_, *mask, span, {masked, 1});
      for (Index i = 0; i < rows_.rows; ++i) strand.values[i] = select(masked[i] == 0.0, strand.values[i], splat(kNaN));
    }
    centre(strand, masks_.empty() && !any(~is_finite(probe)));
  }
}

void ColumnStream::centre(Strand& strand, bool finite) const {
  strand.shift = splat(kNaN);
  for (const Index row : design_.by_weight) {
    strand.shift = select(strand.shift == strand.shift, strand.shift, strand.values[row]);
    if (!any(strand.shift != strand.shift)) break;
  }
  finite && !design_.weighted ? centre_rows<true>(strand, design_) : centre_rows<false>(strand, design_);
}

void ColumnStream::plan_prefetch(Index first, Index end) {
  std::intptr_t* next = lines_;
  const Index size = column_.element.size;
  if (rows_.batch_shape.size() == 1 && column_.batch_strides[0] == size && !column_.chunks) {
    // Row by row over all the strands, since memory is quicker in runs.
    const std::intptr_t origin = rows_.origin(column_, first);
    for (Index i = 0; i < rows_.rows; ++i) {
      for (Index at = (kColumns * size - 1) % 64; at < kColumns * size; at += 64)
        *next++ = origin + i * column_.row_stride + at;
    }
  } else {
    for (int s = 0; s < kStrands && first < end; ++s, first += kLanes)
      next = list_lines(rows_, column_, span_of(first, end), next);
  }
  std::fill_n(next, kRowsPerSum, reinterpret_cast<std::intptr_t>(next));
  prefetch_ = {lines_, next};
}

void ColumnStream::multiply(const Panels& panels, Index begin, Index end, MatrixView<Vec> products) {
  for_tiles<Panels::kWidth>(begin, end, [&](auto width, Index first) {
    multiply_panel<width>(strands, &panels(0, first), rows_.rows, products.corner(0, first - begin), prefetch_);
  });
}

Downdate::Downdate(const SharedDesign& design)
    : width(design.width),
      gram(width, width),
      root(width, width),
      design_(design),
      inverse_(width, width),
      dots_(width) {}

void Downdate::remove_gaps(const Strand& strand) {
  gap_rows.assign(static_cast<std::size_t>(pool_max<double>(strand.gap_count)), VecIndex{} + design_.rows);
  for (int l = 0; l < kLanes && !gap_rows.empty(); ++l) {
    Index found = 0;
    for (Index word = 0; word < std::ssize(strand.gap_bits); ++word) {
      for (std::uint64_t bits = strand.gap_bits[word][l]; bits != 0; bits &= bits - 1) {
        gap_rows[found++][l] = 64 * word + std::countr_zero(bits);
      }
    }
  }
  const Index count = std::ssize(gap_rows);
  gaps_.resize(std::max(gaps_.size(), gap_rows.size() * (width + 1)));
  for (Index i = 0; i < count; ++i) {
    read_rows<Vec>(design_.table, reinterpret_cast<const Index*>(&gap_rows[i]), width + 1, &gaps_[i * (width + 1)]);
  }
  Prefetch nothing;
  for (Index j = 0; j < width; ++j) {
    for (Index c = j; c < width; ++c) gram[j][c] = splat(c == j);
    for (Index first = 0; first < count; first += kRowsPerSum) {
      column_products<Vec>({&gaps_[first * (width + 1)], width + 1}, std::min(kRowsPerSum, count - first), j, width,
                           dots_, nothing);
      for (Index c = j; c < width; ++c) gram[j][c] -= dots_[c];
    }
  }
}

VecMask Downdate::factor(MatrixView<Vec> of) {
  for (Index j = 0; j < width; ++j) std::copy(of[j] + j, of[j] + width, root[j] + j);
  const VecMask failed = cholesky_upper<Vec>(root, width);
  // The trace of the inverse bounds how much the rounding is magnified.
  Vec trace{};
  for (Index j = 0; j < width; ++j) {
    invert_column<Vec>(root, inverse_, j);
    for (Index i = 0; i <= j; ++i) trace = mul_add(inverse_[j][i], inverse_[j][i], trace);
  }
  return ~failed & (trace < 30.0 + 3.0 * static_cast<double>(width));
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

Vec subtract_fit(const SharedDesign& design, const Strand& strand, const Vec* coef) {
  const bool has_gaps = strand.has_gaps();
  Vec square{};
  for_tiles<8>(0, design.rows, [&](auto height, Index first) {
    constexpr int T = height;
    Vec rest[T], sum{};
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) rest[t] = strand.values[first + t];
    for (Index j = 0; j < design.width; ++j) {
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) rest[t] = mul_add(-coef[j], splat(design.row(first + t)[j]), rest[t]);
    }
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) {
      const Vec value = strand.values[first + t] = has_gaps ? keep(~strand.is_gap(first + t), rest[t]) : rest[t];
      sum = mul_add(value, value, sum);
    }
    square += sum;
  });
  return square;
}

}  // namespace manyfit
