#include "layouts/shared/stream.hpp"

#include "layouts/transfer.hpp"

namespace manyfit {
namespace {

// The rows of all packets that the first-level cache holds, and the bits of one word of gaps.
constexpr Index kChunk = 64;
// Once a chunk has had a gap, this many more are read the general way before the quick way is tried again.
constexpr Index kChunksAfterGap = 32;
// A strip holds its products with every column of the design, so only designs up to this width are read by strips.
constexpr Index kMostStripWidth = 64;
// A strip keeps no values, so a read whose values are needed is made twice. value_demand_ rises with each such read and
// falls by 1 with every read, so strips stop once more than about a third of reads need their values.
constexpr int kDemandPerUse = 3, kDemandThatEndsStrips = 4, kMostDemand = 12;

template <int T>
void multiply_chunk(const ColumnPacket* packets, const double* panel, Index first, Index count,
                    MatrixView<Vec> products, Prefetch& prefetch) {
  constexpr int S = ColumnStream::kPackets;
  const std::intptr_t* lines = prefetch.take(count);
  const Vec* values[S];
  MANYFIT_UNROLL
  for (int s = 0; s < S; ++s) values[s] = packets[s].values + first;
  Vec sums[S][T] = {};
  for (Index i = 0; i < count; ++i, panel += Panels::kWidth) {
    prefetch_line(lines[i]);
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

// Plain rows have neither gaps nor weights.
template <bool Plain>
void centre_chunk(ColumnPacket& packet, Vec* values, const SharedDesign& design, Index first, Index count,
                  Prefetch& prefetch) {
  constexpr int kAtOnce = 4;
  const std::intptr_t* lines = prefetch.take(count / kAtOnce * 2);
  const double* roots = &design.root_weight[first];
  const Vec shift = packet.shift;
  Vec sums[kAtOnce] = {}, peaks[kAtOnce] = {}, gap_count{};
  VecBits gaps{};
  const auto visit = [&](Index i, int turn) __attribute__((always_inline)) {
    Vec value = values[i] - shift;
    if constexpr (!Plain) {
      const VecMask used = splat(roots[i]) > 0.0, missing = used & (values[i] != values[i]);
      value = keep(used & ~missing, value * roots[i]);
      gaps |= (VecBits)missing & std::uint64_t{1} << i;
      gap_count += keep(missing, splat(1));
    }
    values[i] = value;
    sums[turn] = mul_add(value, value, sums[turn]);
    peaks[turn] = max_magnitude(value, peaks[turn]);
  };
  Index i = 0;
  for (; i + kAtOnce <= count; i += kAtOnce) {
    prefetch_line(*lines++);
    prefetch_line(*lines++);
    MANYFIT_UNROLL
    for (int turn = 0; turn < kAtOnce; ++turn) visit(i + turn, turn);
  }
  for (; i < count; ++i) visit(i, 0);
  packet.square += (sums[0] + sums[1]) + (sums[2] + sums[3]);
  packet.peak = max(max(max(peaks[0], peaks[1]), max(peaks[2], peaks[3])), packet.peak);
  packet.gap_count += gap_count;
  packet.gap_bits[first / kChunk] = gaps;
}

// As gathering and then centre_chunk<true>, to the bit, for full packets that lie side by side. Returns false, with
// the packets' sums unchanged, if a value is not finite.
template <class T>
bool read_plain_chunk(ColumnPacket* of, const ColumnPacket* to, const char* from, Index stride, Index row, Index place,
                      Prefetch& prefetch) {
  constexpr int S = ColumnStream::kPackets, kAtOnce = 4;
  const std::intptr_t *lines = prefetch.take(kChunk), *more_lines = prefetch.take(kChunk);
  Vec sums[S][kAtOnce] = {}, peaks[S] = {}, shifts[S], *values[S];
  MANYFIT_UNROLL
  for (int s = 0; s < S; ++s) {
    shifts[s] = of[s].shift;
    values[s] = to[s].values + place;
  }
  for (Index i = 0; i < kChunk; i += kAtOnce) {
    MANYFIT_UNROLL
    for (int turn = 0; turn < kAtOnce; ++turn, from += stride) {
      prefetch_line(lines[i + turn]);
      prefetch_line(more_lines[i + turn]);
      MANYFIT_UNROLL
      for (int s = 0; s < S; ++s) {
        Vec value;
        if constexpr (sizeof(T) == 1) {
          value = load_bytes(from + s * kLanes) - shifts[s];
        } else {
          value = load<T>(from + s * kLanes * sizeof(T)) - shifts[s];
        }
        values[s][i + turn] = value;
        sums[s][turn] = mul_add(value, value, sums[s][turn]);
        peaks[s] = max_magnitude(value, peaks[s]);
      }
    }
  }
  Vec squares[S], finite_check{};
  MANYFIT_UNROLL
  for (int s = 0; s < S; ++s) {
    squares[s] = (sums[s][0] + sums[s][1]) + (sums[s][2] + sums[s][3]);
    finite_check += squares[s];
  }
  if (any(~is_finite(finite_check))) return false;
  MANYFIT_UNROLL
  for (int s = 0; s < S; ++s) {
    of[s].square += squares[s];
    of[s].peak = max(peaks[s], of[s].peak);
    of[s].gap_bits[row / kChunk] = VecBits{};
  }
  return true;
}

}  // namespace

ColumnStream::ColumnStream(const Rows& rows, const Operand& column, const SharedDesign& design)
    : rows_(rows),
      column_(column),
      design_(design),
      height_(round_up(rows.rows, kChunk) + kLanes),
      values_(kPackets * height_),
      masked_(kChunk),
      lines_(kPackets * most_lines(column, kChunk) + (kColumns * column.element.size / 64 + 3) * kChunk) {
  for (const Operand& gaps : rows.gaps) {
    if (!is_shared(gaps)) masks_.push_back(&gaps);
  }
  const Element type = column.element;
  is_plain_ = is_side_by_side() && masks_.empty() && !design.weighted && column.gap_value != column.gap_value &&
              (type.is_double() || type.is_float() || (type.kind == 'i' && type.size == 1));
  std::fill_n(values_.get(), kPackets * height_, Vec{});
  for (int s = 0; s < kPackets; ++s) {
    packets[s].values = values_ + s * height_;
    packets[s].gap_bits.resize(ceil_div(rows.rows, kChunk));
  }
}

Span ColumnStream::span_of(Index first, Index end, Index row, Index height) const {
  const VecIndex batch = first + lane_numbers(), none{};
  height = std::min(height, rows_.rows - row);
  return {batch < end ? batch : end - 1, none + row, none + height, none, height, height};
}

bool ColumnStream::is_side_by_side() const {
  return rows_.batch_shape.size() == 1 && column_.batch_strides[0] == column_.element.size && !column_.chunks;
}

// Returns whether all are known to be finite.
bool ColumnStream::read_values(const Span& span, Vec* to) {
  const Vec finite_check = gather(rows_, column_, span, {to, 1});
  for (const Operand* mask : masks_) {
    gather(rows_, *mask, span, {masked_, 1});
    for (Index i = 0; i < span.longest; ++i) to[i] = select(masked_[i] == 0.0, to[i], splat(kNaN));
  }
  return masks_.empty() && !any(~is_finite(finite_check));
}

// The shift is the column's value in its heaviest row.
void ColumnStream::start(ColumnPacket& packet, Index first, Index end) {
  store(packet.at, (Vec)span_of(first, end, 0, 1).batch);
  packet.square = packet.peak = packet.gap_count = Vec{};
  packet.shift = splat(kNaN);
  for (const Index row : design_.by_weight) {
    read_values(span_of(first, end, row, 1), values_);
    packet.shift = select(packet.shift == packet.shift, packet.shift, values_[0]);
    if (!any(packet.shift != packet.shift)) break;
  }
}

// The values go to the packets' own memory, from `place` on.
void ColumnStream::read_chunk(ColumnPacket* of, Index first, Index end, Index row, Index place) {
  if (is_plain_ && end - first >= kColumns && rows_.rows - row >= kChunk && --pause_ < 0) {
    const auto read = column_.element.size == 8   ? read_plain_chunk<double>
                      : column_.element.size == 4 ? read_plain_chunk<float>
                                                  : read_plain_chunk<std::int8_t>;
    const auto* from = reinterpret_cast<const char*>(rows_.origin(column_, first) + row * column_.row_stride);
    if (read(of, packets, from, column_.row_stride, row, place, prefetch_)) return;
    pause_ = kChunksAfterGap;
  }
  for (int s = 0; s < kPackets && first < end; ++s, first += kLanes) {
    const Span span = span_of(first, end, row, kChunk);
    Vec* values = packets[s].values + place;
    const bool plain = read_values(span, values) && !design_.weighted;
    (plain ? centre_chunk<true> : centre_chunk<false>)(of[s], values, design_, row, span.longest, prefetch_);
  }
}

void ColumnStream::read(Index first, Index end, const Panels& panels, Index width, MatrixView<Vec> products) {
  count = static_cast<int>(std::min<Index>(kPackets, ceil_div(end - first, kLanes)));
  first_ = first;
  end_ = end;
  asked_ = false;
  value_demand_ = std::max(value_demand_ - 1, 0);
  // Both ways give the same bits, so the choice may follow what the last reads needed.
  const auto in_strip = [&] {
    return first >= strip_first_ && first < strip_end_ && (first - strip_first_) % kColumns == 0;
  };
  if (!in_strip() && is_side_by_side() && value_demand_ < kDemandThatEndsStrips && width <= kMostStripWidth &&
      end - first > kColumns)
    read_strip(first, end, panels, width);
  has_values_ = !in_strip();
  if (!has_values_) {
    for (Index s = 0, at = (first - strip_first_) / kLanes; s < count; ++s, ++at) {
      strip_[at].values = packets[s].values;
      packets[s] = strip_[at];
      std::copy_n(strip_products_[at], width, products[s]);
    }
    return;
  }
  for (int s = 0; s < count; ++s) start(packets[s], first + s * kLanes, end);
  for (int s = 0; s < kPackets; ++s) std::fill_n(products[s], width, Vec{});
  for (Index row = 0; row < rows_.rows; row += kChunk) {
    prefetch_.drain();
    plan_prefetch(first, end, row);
    read_chunk(packets, first, end, row, row);
    add_products(panels, 0, width, row, row, products);
  }
}

void ColumnStream::read_strip(Index first, Index end, const Panels& panels, Index width) {
  strip_first_ = first;
  strip_end_ = std::min(end, first + kStrip);
  strip_.resize(kReadsPerStrip * kPackets, packets[0]);
  strip_products_.clear(kReadsPerStrip * kPackets, width);
  for (Index at = first; at < strip_end_; at += kLanes) start(strip_[(at - first) / kLanes], at, end);
  for (Index row = 0; row < rows_.rows; row += kChunk) {
    for (Index read = 0; first + read * kColumns < strip_end_; ++read) {
      prefetch_.drain();
      if (row + kChunk < rows_.rows) {
        plan_strip_prefetch(first, strip_end_, row + kChunk, read);
      } else {
        plan_strip_prefetch(strip_end_, rows_.batch_size, 0, read);
      }
      read_chunk(&strip_[read * kPackets], first + read * kColumns, end, row, 0);
      add_products(panels, 0, width, row, 0, strip_products_.corner(read * kPackets, 0));
    }
  }
}

// One read's share of the chunk at `row`: a few whole rows of the strip.
void ColumnStream::plan_strip_prefetch(Index first, Index end, Index row, Index read) {
  constexpr Index kRows = kChunk / kReadsPerStrip;
  const Index bytes = std::min(end - first, kStrip) * column_.element.size;
  std::intptr_t* next = lines_;
  for (Index i = row + read * kRows; bytes > 0 && i < std::min(rows_.rows, row + (read + 1) * kRows); ++i) {
    const std::intptr_t start = rows_.origin(column_, first) + i * column_.row_stride;
    const Index lines = ceil_div(start % 64 + bytes, 64);
    for (Index at = 0; at < lines; at += kLanes) store(next + at, (Vec)(start + 64 * (at + lane_numbers())));
    next += lines;
  }
  std::fill_n(next, kChunk, reinterpret_cast<std::intptr_t>(next));
  prefetch_ = {lines_, next};
}

void ColumnStream::need_values() {
  value_demand_ = std::min(value_demand_ + kDemandPerUse * !std::exchange(asked_, true), kMostDemand);
  if (std::exchange(has_values_, true)) return;
  ColumnPacket* sums = &strip_[(first_ - strip_first_) / kLanes];  // the packets have their own copy
  for (Index row = 0; row < rows_.rows; row += kChunk) read_chunk(sums, first_, end_, row, row);
}

// Short columns are fetched a whole read ahead. Those that would not stay in the cache or the TLB, a chunk ahead.
void ColumnStream::plan_prefetch(Index first, Index end, Index row) {
  constexpr Index kLongest = 1536;
  if (rows_.rows <= kLongest && !is_side_by_side()) {
    first += kColumns;
  } else if ((row += kChunk) >= rows_.rows) {
    first += kColumns;
    row = 0;
  }
  if (first >= end) return;
  std::intptr_t* next = lines_;
  const Index size = column_.element.size, height = std::min(kChunk, rows_.rows - row);
  if (is_side_by_side()) {
    // Row by row over all the packets, since memory is quicker in runs.
    const Index bytes = kColumns * size, per_row = ceil_div(bytes, 64);
    VecIndex lines = rows_.origin(column_, first) + row * column_.row_stride + (bytes - 1) % 64 + 64 * lane_numbers();
    for (Index i = 0; i < height && per_row <= kLanes; ++i, next += per_row, lines += column_.row_stride)
      store(next, (Vec)lines);
  } else if (rows_.rows <= kLongest && rows_.batch_shape.size() == 1 && column_.batch_strides[0] == rows_.rows * size &&
             column_.row_stride == size) {
    // The columns lie end to end, so this chunk's share of them is taken in memory order.
    VecIndex lines = rows_.origin(column_, first) + row * kColumns * size + 64 * lane_numbers();
    for (Index at = 0; at < height * kColumns * size; at += 64 * kLanes, next += kLanes, lines += 64 * kLanes)
      store(next, (Vec)lines);
  } else {
    for (int s = 0; s < kPackets && first < end; ++s, first += kLanes)
      next = list_lines(rows_, column_, span_of(first, end, row, kChunk), next);
  }
  std::fill_n(next, kChunk, reinterpret_cast<std::intptr_t>(next));
  prefetch_ = {lines_, next};
}

void ColumnStream::add_products(const Panels& panels, Index begin, Index end, Index row, Index place,
                                MatrixView<Vec> products) {
  for_tiles<Panels::kWidth>(begin, end, [&](auto width, Index first) {
    multiply_chunk<width>(packets, &panels(row, first), place, std::min(kChunk, rows_.rows - row),
                          products.corner(0, first - begin), prefetch_);
  });
}

void ColumnStream::multiply(const Panels& panels, Index begin, Index end, MatrixView<Vec> products) {
  need_values();
  for (int s = 0; s < kPackets; ++s) std::fill_n(products[s], end - begin, Vec{});
  for (Index row = 0; row < rows_.rows; row += kChunk) add_products(panels, begin, end, row, row, products);
}

}  // namespace manyfit
