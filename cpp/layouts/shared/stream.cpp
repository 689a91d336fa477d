#include "layouts/shared/stream.hpp"

namespace manyfit {
namespace {

// Once a chunk has had a gap, this many more are searched for gaps before one is taken to be complete again.
constexpr Index kChunksAfterGap = 32;
// A strip holds its products with every column of the design, so only designs up to this width are read by strips.
constexpr Index kMostStripWidth = 64;
// A strip keeps no values, so a read whose values are needed is made twice. value_demand_ rises with each such read and
// falls by 1 with every read, so strips stop once more than about a third of reads need their values.
constexpr int kDemandPerUse = 3, kDemandThatEndsStrips = 4, kMostDemand = 12;

template <int T>
void multiply_chunk(MatrixView<Vec> packets, const double* panel, Index count, const VecMask* lanes,
                    MatrixView<Vec> products, Prefetch& prefetch) {
  constexpr int S = ColumnStream::kPackets;
  const std::intptr_t* lines = prefetch.take(count);
  const Vec* values[S];
  MANYFIT_UNROLL
  for (int s = 0; s < S; ++s) values[s] = packets[s];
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
    for (int t = 0; t < T; ++t) products[s][t] += keep(lanes[s], sums[s][t]);
  }
}

}  // namespace

ColumnStream::ColumnStream(const Rows& rows, const Operand& column, const SharedDesign& design)
    : source_(rows, column), rows_(rows), may_be_complete_(column.gap_value != column.gap_value) {
  if (Nonzeros::suits(rows, column)) {
    sparse_sums_.emplace(rows, column);
    nonzeros_.emplace(rows, column);
  }
  use(design);
}

void ColumnStream::use(const SharedDesign& design) {
  design_ = &design;
  words_ = ceil_div(design.rows, kChunkRows);
  strip_first_ = strip_end_ = 0;
  if (nonzeros_) {
    sparse_sums_->forget();
    nonzeros_->forget();
  }
  if (words_ * kChunkRows < values_.length) return;
  values_.clear(kPackets, words_ * kChunkRows + kLanes);
  gap_bits_.resize(kPackets, words_);
}

// Packet s of the columns from `first`. Its shift will be its value in the heaviest row that has one.
void ColumnStream::start(ColumnPacket& packet, Index first, Index end, int s, VecBits* gap_bits) {
  const Span heaviest = ChunkBounds{first, end, design_->start + design_->by_weight[0], 1}.span(s);
  store(packet.at, (Vec)heaviest.batch);
  packet.values = values_[s];
  packet.gap_bits = {gap_bits, static_cast<std::size_t>(words_)};
  packet.square = packet.gap_count = Vec{};
  packet.value_bits = VecBits{};
  Vec found[kLanes] = {splat(kNaN)};
  if (design_->weighted) source_.read_packet(heaviest, {found, 1});
  packet.shift = found[0];
}

// Gives a shift to the lanes that lack one and have their first values in this chunk; returns whether there are any.
// Searching any sooner would read the whole of every column that is empty.
bool ColumnStream::find_late_shifts(ColumnPacket* of, const ChunkBounds& chunk, const ChunkSource& source,
                                    const ChunkSums& sums) {
  bool any_late = false;
  for (int s = 0; s < kPackets; ++s) {
    Vec& shift = of[s].shift;
    const VecMask late = (shift != shift) & (sums.present[s] != 0);
    if (!any(late)) continue;
    any_late = true;
    if (!design_->weighted) {
      for (int l = 0; l < kLanes; ++l) {
        if (late[l]) shift[l] = source.at(std::countr_zero(sums.present[s][l]), s)[l];
      }
    } else if (chunk.first + s * kLanes >= chunk.end) {
      shift = Vec{};
    }
    for (Index i = 1; i < std::ssize(design_->by_weight) && any(late & (shift != shift)); ++i) {
      Vec found[kLanes];
      const ChunkBounds row{chunk.first, chunk.end, design_->start + design_->by_weight[i], 1};
      source_.read_packet(row.span(s), {found, 1});
      shift = select(late & (shift != shift), found[0], shift);
    }
  }
  return any_late;
}

// Tries the loops that take each lane to be complete, or else `absent` from the whole chunk. Returns whether that held.
// The values of the absent lanes may then be anything.
bool ColumnStream::centre_whole_lanes(const ColumnPacket* of, const ChunkSource& source, Index height,
                                      const VecMask* hidden, Vec* const* values, ChunkSums& sums) {
  Vec shifts[kPackets];
  VecMask unknown{}, failed{};
  for (int s = 0; s < kPackets; ++s) {
    shifts[s] = of[s].shift;
    unknown |= of[s].is_empty() & ~hidden[s];
  }
  const ChunkKind kind = any(unknown) ? ChunkKind::kEmptyLanes : ChunkKind::kComplete;
  centre_rows(kind, source, height, shifts, nullptr, values, sums, prefetch_);
  for (int s = 0; s < kPackets; ++s) {
    const VecMask present = ~hidden[s] & ~(of[s].is_empty() & (sums.present[s] == 0));
    sums.square[s] = keep(present, sums.square[s]);
    sums.value_bits[s] &= (VecBits)present;
    sums.present[s] &= (VecBits)present;
    failed |= sums.square[s] != sums.square[s];
  }
  return !any(failed);
}

// Puts the values of the chunk at `row` in the packets' memory: in their place if they are to be `kept`, else at the
// start, and then not in the lanes that have none.
ChunkSums ColumnStream::centre_chunk(ColumnPacket* of, Index first, Index end, Index row, bool kept) {
  const ChunkBounds chunk = chunk_at(first, end, row);
  VecMask hidden[kPackets], absent{};
  const ChunkSource source = source_.read(chunk, hidden);
  Vec shifts[kPackets], *values[kPackets];
  for (int s = 0; s < kPackets; ++s) {
    Vec& shift = of[s].shift;
    if (row == 0 && !design_->weighted) shift = select(hidden[s] | (shift == shift), shift, source.at(0, s));
    absent |= hidden[s] | (shift != shift);
    values[s] = values_[s] + (kept ? row : 0);
  }
  ChunkSums sums;
  if (--pause_ < 0 && may_be_complete_ && !design_->weighted && !(kept && any(absent))) {
    if (centre_whole_lanes(of, source, chunk.height, hidden, values, sums)) return sums;
    pause_ = kChunksAfterGap;
  }
  const ChunkKind kind = design_->weighted ? ChunkKind::kWeighted : ChunkKind::kGaps;
  do {
    for (int s = 0; s < kPackets; ++s) shifts[s] = select(hidden[s], splat(kNaN), keep(~of[s].is_empty(), of[s].shift));
    centre_rows(kind, source, chunk.height, shifts, &design_->root_weight[row], values, sums, prefetch_);
  } while (any(absent) && find_late_shifts(of, chunk, source, sums));
  return sums;
}

void ColumnStream::read_chunk(ColumnPacket* of, Index first, Index end, Index row, bool kept, const Panels& panels,
                              Index width, MatrixView<Vec> products) {
  const ChunkSums sums = centre_chunk(of, first, end, row, kept);
  const std::uint64_t used = design_->used_bits[row / kChunkRows];
  VecMask present[kPackets], any_present{};
  for (int s = 0; s < kPackets; ++s) {
    ColumnPacket& packet = of[s];
    const VecBits gaps = packet.gap_bits[row / kChunkRows] = used & ~sums.present[s];
    packet.square += sums.square[s];
    packet.value_bits |= sums.value_bits[s];
    present[s] = sums.present[s] != 0;
    any_present |= present[s];
    if (any((gaps != 0) & (gaps != used))) {
      packet.gap_count += per_lane<Vec>([&](int l) { return static_cast<double>(std::popcount(gaps[l])); });
      pause_ = kChunksAfterGap;
    } else {
      packet.gap_count += keep(gaps != 0, splat(std::popcount(used)));
    }
  }
  if (any(any_present)) add_products(panels, 0, width, row, kept ? row : 0, present, products);
}

void ColumnStream::read(Index first, Index end, const Panels& panels, Index width, MatrixView<Vec> products) {
  count = static_cast<int>(std::min<Index>(kPackets, ceil_div(end - first, kLanes)));
  first_ = first;
  end_ = end;
  asked_ = false;
  if (nonzeros_) return read_sparse(panels, width, products);
  value_demand_ = std::max(value_demand_ - 1, 0);
  // Both ways give the same bits, so the choice may follow what the last reads needed.
  const auto in_strip = [&] {
    return first >= strip_first_ && first < strip_end_ && (first - strip_first_) % kColumns == 0;
  };
  if (!in_strip() && is_side_by_side() && !keeps_values && value_demand_ < kDemandThatEndsStrips &&
      width <= kMostStripWidth && end - first > kColumns)
    read_strip(first, end, panels, width);
  has_values_ = !in_strip();
  if (!has_values_) {
    for (Index s = 0, at = (first - strip_first_) / kLanes; s < kPackets; ++s, ++at) {
      packets[s] = strip_[at];
      std::copy_n(strip_products_[at], width, products[s]);
    }
    return;
  }
  read_dense(panels, width, products);
}

void ColumnStream::read_dense(const Panels& panels, Index width, MatrixView<Vec> products) {
  for (int s = 0; s < kPackets; ++s) {
    start(packets[s], first_, end_, s, gap_bits_[s]);
    std::fill_n(products[s], width, Vec{});
  }
  for (Index row = 0; row < design_->rows; row += kChunkRows) {
    prefetch_.drain();
    plan_prefetch(first_, end_, row);
    read_chunk(packets, first_, end_, row, true, panels, width, products);
  }
}

void ColumnStream::read_strip(Index first, Index end, const Panels& panels, Index width) {
  strip_first_ = first;
  strip_end_ = std::min(end, first + kStrip);
  const Index reads = ceil_div(strip_end_ - first, kColumns);
  strip_.resize(kReadsPerStrip * kPackets);
  strip_gap_bits_.resize(reads * kPackets, words_);
  strip_products_.clear(reads * kPackets, width);
  for (Index row = 0; row < design_->rows; row += kChunkRows) {
    for (Index read = 0; read < reads; ++read) {
      const Index at = read * kPackets, column = first + read * kColumns;
      for (int s = 0; s < kPackets && row == 0; ++s) start(strip_[at + s], column, end, s, strip_gap_bits_[at + s]);
      prefetch_.drain();
      if (row + kChunkRows < design_->rows) {
        plan_strip_prefetch(first, strip_end_, row + kChunkRows, read, reads);
      } else if (reads == kReadsPerStrip) {
        plan_strip_prefetch(strip_end_, std::min(rows_.batch_size, strip_end_ + kStrip), 0, read, reads);
      }
      read_chunk(&strip_[at], column, end, row, false, panels, width, strip_products_.corner(at, 0));
    }
  }
}

// One read's share of the chunk at `row`: a few whole rows of the strip.
void ColumnStream::plan_strip_prefetch(Index first, Index end, Index row, Index read, Index reads) {
  const ChunkBounds chunk = chunk_at(first, end, row);
  const Index from = quotient(chunk.height * read, reads), to = quotient(chunk.height * (read + 1), reads);
  prefetch_ = source_.lines_of_strip({first, end, chunk.place + from, to - from});
}

void ColumnStream::need_values() {
  value_demand_ = std::min(value_demand_ + kDemandPerUse * !std::exchange(asked_, true), kMostDemand);
  if (std::exchange(has_values_, true)) return;
  if (nonzeros_) return fill_sparse_values();
  for (Index row = 0; row < design_->rows; row += kChunkRows) centre_chunk(packets, first_, end_, row, true);
}

// Short columns are fetched a whole read ahead, or with groups a whole block ahead. Others, a chunk ahead.
void ColumnStream::plan_prefetch(Index first, Index end, Index row) {
  if (rows_.rows <= ColumnSource::kLongestCachedColumn && !is_side_by_side()) {
    first += rows_.groups.count ? kBlock : kColumns;
    end = rows_.batch_size;
  } else if ((row += kChunkRows) >= design_->rows) {
    first += kColumns;
    row = 0;
  }
  if (first < end) prefetch_ = source_.lines_of(chunk_at(first, end, row));
}

// Only in the `lanes` of each packet.
void ColumnStream::add_products(const Panels& panels, Index begin, Index end, Index row, Index place,
                                const VecMask* lanes, MatrixView<Vec> products) {
  for_tiles<Panels::kWidth>(begin, end, [&](auto width, Index first) {
    multiply_chunk<width>(values_.corner(0, place), &panels(row, first), std::min(kChunkRows, design_->rows - row),
                          lanes, products.corner(0, first - begin), prefetch_);
  });
}

void ColumnStream::multiply(const Panels& panels, Index begin, Index end, MatrixView<Vec> products) {
  if (!has_dense_lanes_) return multiply_sparse(panels, begin, end, products);
  need_values();
  for (int s = 0; s < kPackets; ++s) std::fill_n(products[s], end - begin, Vec{});
  VecMask all[kPackets];
  std::fill_n(all, kPackets, ~VecMask{});
  for (Index row = 0; row < design_->rows; row += kChunkRows) add_products(panels, begin, end, row, row, all, products);
  if (nonzeros_) multiply_sparse(panels, begin, end, products);
}

Vec ColumnStream::multiply_one(int s, const Panels& panels, Index column) {
  Vec product{};
  if (any(~sparse_lanes_[s])) {
    need_values();
    product = dense_product(s, panels, column);
  }
  if (nonzeros_) list_nonzeros();
  for (int l = 0; nonzeros_ && l < kLanes; ++l) {
    if (sparse_lanes_[s][l]) product[l] = nonzeros_->multiply_one(column_at(s, l), panels, column);
  }
  return product;
}

Vec ColumnStream::dense_product(int s, const Panels& panels, Index column) const {
  const Vec* x = values_[s];
  const double* y = &panels(0, column);
  const Index whole_chunks = design_->rows / kChunkRows;
  Vec product{}, last{};
  for_tiles<8>(0, whole_chunks, [&](auto chunks, Index first) {
    constexpr int T = chunks;
    Vec sums[T] = {};
    for (Index i = first * kChunkRows; i < (first + 1) * kChunkRows; ++i) {
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        sums[t] = mul_add(x[i + t * kChunkRows], splat(y[(i + t * kChunkRows) * Panels::kWidth]), sums[t]);
      }
    }
    for (const Vec sum : sums) product += sum;
  });
  for (Index i = whole_chunks * kChunkRows; i < design_->rows; ++i)
    last = mul_add(x[i], splat(y[i * Panels::kWidth]), last);
  return product + last;
}

}  // namespace manyfit
