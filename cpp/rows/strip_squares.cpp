#include "rows/strip_squares.hpp"

namespace manyfit {

bool sums_by_squares(const Rows& rows, const Sandwich& wanted, Index k, Index count) {
  // With more columns, little is saved on the shared design, while a response with gaps does twice the work.
  constexpr Index kMostColumns = 12;
  // Each thread holds the table. No fit that gets one lane reaches this, so lanes of different lengths agree.
  constexpr Index kMostTableValues = 1 << 20;
  static_assert(Plan::kMostLaneRows * kMostColumns * (kMostColumns + 1) / 2 <= kMostTableValues);
  return wanted.kind < Sandwich::kCluster && has_shared_design(rows) && k <= kMostColumns &&
         count * k * (k + 1) / 2 <= kMostTableValues;
}

namespace {

// Entries (j, first) to (j, first + T) of the meat; or with H > 1, the triangle of as many rows under those.
template <int T, int H>
void add_tile_by_squares(MatrixView<Vec> rows, Index count, Index k, Index j, Index first, Vec* meat) {
  const auto for_each_entry = [](auto visit) __attribute__((always_inline)) {
    MANYFIT_UNROLL
    for (int at = 0; at < H * T; ++at) {
      if (at / T <= at % T) visit(at / T, at % T);
    }
  };
  Vec sums[H][T], *corner = meat + j * k + first;
  for_each_entry([&](int h, int t) { sums[h][t] = corner[h * k + t]; });
  for (Index i = 0; i < count; ++i) {
    const Vec *row = rows[i], square = row[k] * row[k];
    for_each_entry([&](int h, int t) { sums[h][t] = mul_add(row[j + h] * row[first + t], square, sums[h][t]); });
  }
  for_each_entry([&](int h, int t) { corner[h * k + t] = sums[h][t]; });
}

}  // namespace

// The last rows of the meat are too short to be worth a loop each.
void add_by_squares(MatrixView<Vec> rows, Index count, Index k, Vec* meat) {
  constexpr int kEntriesAtOnce = 6, kLastRows = 4;
  const Index last = std::max<Index>(k - kLastRows, 0);
  for (Index j = 0; j < last; ++j) {
    for_tiles<kEntriesAtOnce>(
        j, k, [&](auto width, Index first) { add_tile_by_squares<width, 1>(rows, count, k, j, first, meat); });
  }
  for_tiles<kLastRows>(last, k,
                       [&](auto width, Index j) { add_tile_by_squares<width, width>(rows, count, k, j, j, meat); });
}

StripSquares::StripSquares(const Rows& rows, const FittedModel& model, const Sandwich& wanted, Job& job)
    : wanted_(wanted),
      job_(job),
      line_(model, rows.size, false, job),
      entries_(line_.k * (line_.k + 1) / 2),
      coef_(line_.y),
      squares_(StripRows::kChunkRows),
      sums_(entries_) {}

void StripSquares::find(StripRows& rows, const SharedScores& design, Vec* meat) {
  if (version_ != design.version) tabulate(design);
  if (first_fit_ != rows.fit_at(0, 0)) sum_strip(rows, design);
  for (Index j = 0, entry = 0; j < line_.k; ++j) {
    for (Index i = j; i < line_.k; ++i) meat[j * line_.k + i] = sums_[entry++][rows.packet];
  }
}

void StripSquares::tabulate(const SharedScores& design) {
  version_ = design.version;
  first_fit_ = -1;
  table_.resize(design.whitened.count, entries_);
  for (Index row = 0; row < table_.count; ++row) {
    const double* whitened = design.whitened[row];
    double* entry = table_[row];
    for (Index j = 0; j < line_.k; ++j) {
      for (Index i = j; i < line_.k; ++i) *entry++ = whitened[j] * whitened[i];
    }
  }
}

// Earlier packets are done with, and keep any values.
void StripSquares::load_lines(const StripRows& rows) {
  for (Index packet = rows.packet; packet < rows.packets(); ++packet) {
    Index fits[kLanes];
    for (int l = 0; l < kLanes; ++l) fits[l] = rows.fit_at(packet, l);
    line_.load(fits);
    origin_[packet] = line_.origin(line_.y);
    inv_sigma_[packet] = score_scale(line_.residual_norm, read_values<Vec>(wanted_.df, fits));
    for (Index c = 0; c < line_.y; ++c) coef_[c][packet] = line_.coef(c);
  }
}

void StripSquares::sum_strip(StripRows& rows, const SharedScores& design) {
  constexpr int kEntriesAtOnce = 3;  // for kPacketsAtOnce each: with their operands, these fill 16 registers
  first_fit_ = rows.fit_at(0, 0);
  load_lines(rows);
  std::ranges::fill(sums_, Packets{});
  const std::vector<std::int32_t>& in_use = design.rows_in_use;
  for (Index offset = 0, begin = 0; offset < rows.count; offset += StripRows::kChunkRows) {
    job_.periodic_checkpoint(offset / StripRows::kChunkRows);
    Index end = std::min(begin + StripRows::kChunkRows, rows.used);
    while (end > begin && in_use[end - 1] >= offset + StripRows::kChunkRows) --end;
    StripRows::Chunk chunk = rows.read_chunk(offset);
    if (chunk.is_float) {
      square_residuals<float>(chunk, design, begin, end);
    } else {
      square_residuals<double>(chunk, design, begin, end);
    }
    for (Index packet = 0; packet < rows.packets(); packet += kPacketsAtOnce) {
      for_tiles<kEntriesAtOnce>(0, entries_, [&](auto width, Index entry) {
        multiply<width>(begin, end - begin, entry, packet, chunk.next);
      });
    }
    chunk.next.drain();
    begin = end;
  }
}

template <class T>
void StripSquares::square_residuals(const StripRows::Chunk& chunk, const SharedScores& design, Index begin, Index end) {
  constexpr Index kRowsAhead = StripCopy::kRowsAhead / 2;
  const Packets* __restrict coef = coef_.data();
  Packets* __restrict squares = squares_.data();
  const std::int32_t* in_use = design.rows_in_use.data();
  const MatrixView<double> centred = design.centred;
  for (Index i = begin, columns = line_.y; i < end; ++i) {
    const T* y = chunk.row<T>(in_use[i]);
    // From the second-level cache to the first, and into the TLB: each row is on another page.
    const char* later = chunk.row<char>(in_use[i] + kRowsAhead);
    MANYFIT_UNROLL
    for (Index at = 0; at < kStripColumns * Index{sizeof(T)}; at += kLineBytes) __builtin_prefetch(later + at);
    Vec residuals[kStripPackets];
    MANYFIT_UNROLL
    for (int p = 0; p < kStripPackets; ++p) residuals[p] = (load<T>(y + p * kLanes) - origin_[p]) - coef[0][p];
    for (Index c = 1; c < columns; ++c) {
      const Vec x = splat(-centred[i][c]);
      MANYFIT_UNROLL
      for (int p = 0; p < kStripPackets; ++p) residuals[p] = mul_add(x, coef[c][p], residuals[p]);
    }
    MANYFIT_UNROLL
    for (int p = 0; p < kStripPackets; ++p) {
      const Vec scaled = residuals[p] * inv_sigma_[p];
      squares[i - begin][p] = scaled * scaled;
    }
  }
}

template <int T>
void StripSquares::multiply(Index begin, Index count, Index entry, Index packet, Prefetch& prefetch) {
  Vec sums[T][kPacketsAtOnce];
  const auto for_each_sum = [](auto visit) __attribute__((always_inline)) {
    MANYFIT_UNROLL
    for (int p = 0; p < kPacketsAtOnce; ++p) {
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) visit(t, p);
    }
  };
  Packets* totals = &sums_[entry];
  for_each_sum([&](int t, int p) { sums[t][p] = totals[t][packet + p]; });
  const std::intptr_t* lines = prefetch.take(count);
  const MatrixView<double> table = table_.corner(begin, entry);
  const Packets* squares = squares_.data();
  for (Index i = 0; i < count; ++i) {
    prefetch_line(lines[i]);
    for_each_sum([&](int t, int p) { sums[t][p] = mul_add(splat(table[i][t]), squares[i][packet + p], sums[t][p]); });
  }
  for_each_sum([&](int t, int p) { totals[t][packet + p] = sums[t][p]; });
}

}  // namespace manyfit
