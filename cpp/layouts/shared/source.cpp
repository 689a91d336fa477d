#include "layouts/shared/source.hpp"

#include "layouts/cache_lines.hpp"
#include "layouts/shared/design.hpp"
#include "layouts/transfer.hpp"

namespace manyfit {
namespace {

// The lines of a run of memory. It may write up to kLanes addresses further.
MANYFIT_INLINE std::intptr_t* list_run(std::intptr_t start, Index bytes, std::intptr_t* next) {
  const Index lines = ceil_div(start % kLineBytes + bytes, kLineBytes);
  for (Index at = 0; at < lines; at += kLanes) store(next + at, (Vec)(start + kLineBytes * (at + lane_numbers())));
  return next + lines;
}

}  // namespace

ColumnSource::ColumnSource(const Rows& rows, const Operand& column)
    : rows_(rows),
      in_memory_order_(rows),
      column_(array_of(column)),
      gathered_(kStreamPackets * kChunkRows),
      masked_(kChunkRows) {
  in_memory_order_.groups.order = nullptr;
  for (const Operand& gaps : rows.gaps) {
    if (is_shared(gaps)) continue;
    masks_.push_back(array_of(gaps));
    // Signed bytes are gathered by vectors, and only whether they are 0 matters.
    if (gaps.element.kind == 'b') masks_.back().operand.element.kind = 'i';
  }
  const Element type = column.element;
  const bool is_float = (type.is_double() || type.is_float()) && column.gap_value != column.gap_value;
  const bool has_runs = is_side_by_side() || (column_.step != 0 && column.row_stride == type.size);
  readable_in_place_ = has_runs && (is_float || (type.kind == 'i' && type.size == 1 && masks_.empty()));
  lines_ = Buffer<std::intptr_t>((1 + std::ssize(masks_)) * kStreamPackets * most_lines(column, kChunkRows) +
                                 kChunkRows + kLanes);
}

ColumnSource::Array ColumnSource::array_of(const Operand& operand) const {
  Index step = 0, columns = 1;
  for (Index axis = std::ssize(rows_.batch_shape) - 1; axis >= 0 && !operand.chunks && !operand.sparse; --axis) {
    if (columns == 1) step = operand.batch_strides[axis];
    if (rows_.batch_shape[axis] > 1 && operand.batch_strides[axis] != step * columns) return {operand, 0};
    columns *= rows_.batch_shape[axis];
  }
  return {operand, step};
}

ChunkSource ColumnSource::read(const ChunkBounds& chunk, VecMask* hidden) {
  const Operand& column = column_.operand;
  const bool is_full = chunk.end - chunk.first >= kColumns;
  std::fill_n(hidden, kStreamPackets, VecMask{});
  const bool masks_are_settled =
      std::ranges::all_of(masks_, [&](const Array& mask) { return is_full && find_hidden(mask, chunk, hidden); });
  if (readable_in_place_ && is_full && masks_are_settled) {
    const std::int64_t* order = rows_.groups.order;
    const char* data = column.data + chunk.first * column_.step + (order ? 0 : chunk.place * column.row_stride);
    return {data,
            column.row_stride,
            column_.step,
            column.element.size,
            order ? order + chunk.place : nullptr,
            column.gap_value};
  }
  for (int s = 0; s < kStreamPackets; ++s) {
    const MatrixView<Vec> to{gathered_ + s, kStreamPackets};
    if (chunk.first + s * kLanes >= chunk.end) {
      for (Index i = 0; i < chunk.height; ++i) to[i][0] = Vec{};
    } else if (masks_are_settled) {
      gather(rows_, column, chunk.span(s), to);
    } else {
      read_packet(chunk.span(s), to);
    }
  }
  return {reinterpret_cast<const char*>(gathered_.get()), kStreamPackets * sizeof(Vec), sizeof(double), sizeof(double)};
}

void ColumnSource::read_packet(const Span& span, MatrixView<Vec> to) {
  gather(rows_, column_.operand, span, to);
  for (const Array& mask : masks_) {
    gather(rows_, mask.operand, span, {masked_, 1});
    for (Index i = 0; i < span.longest; ++i) to[i][0] = select(masked_[i] == 0.0, to[i][0], splat(kNaN));
  }
}

// Adds the columns that the mask covers in every row. Returns true only if it covers nothing of the others.
bool ColumnSource::find_hidden(const Array& mask, const ChunkBounds& chunk, VecMask* hidden) const {
  using Word = std::uint64_t;
  constexpr Index kWordBytes = sizeof(Word);
  const Index stride = mask.operand.row_stride;
  if (mask.operand.element.size != 1 || mask.step == 0) return false;
  const char* data = mask.operand.data + chunk.first * mask.step;
  std::uint8_t covered[round_up(kColumns, kWordBytes)];
  if (mask.step == 1) {
    constexpr Index kWords = ceil_div(kColumns, kWordBytes);
    Word in_any[kWords] = {}, in_all[kWords];
    std::fill_n(in_all, kWords, ~Word{0});
    for (Index i = 0; i < chunk.height; ++i) {
      const char* row = data + rows_.row_at(chunk.place + i) * stride;
      MANYFIT_UNROLL
      for (Index w = 0; w < kWords; ++w) {
        Word word = 0;
        std::memcpy(&word, row + w * kWordBytes, std::min(kWordBytes, kColumns - w * kWordBytes));
        in_any[w] |= word;
        in_all[w] &= word;
      }
    }
    if (!std::ranges::equal(in_any, in_all)) return false;
    std::memcpy(covered, in_all, sizeof covered);
  } else if (stride == 1 && !rows_.groups.order && chunk.height >= kWordBytes) {
    for (Index c = 0; c < kColumns; ++c) {
      const char* run = data + c * mask.step + chunk.place;
      covered[c] = value_at<std::uint8_t>(run);
      const Word repeated = covered[c] * (~Word{0} / 0xff);
      Word differences = value_at<Word>(run + chunk.height - kWordBytes) ^ repeated;
      for (Index i = 0; i + kWordBytes < chunk.height; i += kWordBytes)
        differences |= value_at<Word>(run + i) ^ repeated;
      if (differences != 0) return false;
    }
  } else {
    return false;
  }
  for (int s = 0; s < kStreamPackets; ++s) {
    hidden[s] |= load_bytes(reinterpret_cast<const char*>(covered) + s * kLanes) != 0.0;
  }
  return true;
}

Prefetch ColumnSource::lines_of(const ChunkBounds& chunk) {
  std::intptr_t* next = list_chunk(column_, chunk, lines_);
  for (const Array& mask : masks_) next = list_chunk(mask, chunk, next);
  return finish_list(next);
}

// Where a column's rows lie together, the places stand for rows of memory: the chunks of all groups cover the same
// lines either way, and so each line is asked for once.
std::intptr_t* ColumnSource::list_chunk(const Array& array, const ChunkBounds& chunk, std::intptr_t* next) const {
  const Operand& operand = array.operand;
  const Index size = operand.element.size, bytes = kColumns * size;
  const std::intptr_t start = rows_.origin(operand, chunk.first);
  if (array.step == size) {
    // Row by row over all the packets, since memory is quicker in runs. A line that it shares with the columns before
    // has been read already.
    const Index per_row = ceil_div(bytes, kLineBytes);
    const VecIndex lines = start + (bytes - 1) % kLineBytes + kLineBytes * lane_numbers();
    for (Index i = 0; i < chunk.height && per_row <= kLanes; ++i, next += per_row) {
      store(next, (Vec)(lines + rows_.row_at(chunk.place + i) * operand.row_stride));
    }
    return next;
  }
  if (operand.row_stride == size && array.step == rows_.rows * size && rows_.rows <= kLongestCachedColumn) {
    // The columns lie end to end, so this chunk's share of them is taken in memory order.
    return list_run(start + chunk.place * bytes, chunk.height * bytes, next);
  }
  const Rows& rows = rows_.rows <= kLongestCachedColumn ? in_memory_order_ : rows_;
  for (int s = 0; s < kStreamPackets && chunk.first + s * kLanes < chunk.end; ++s) {
    next = list_lines(rows, operand, chunk.span(s), next);
  }
  return next;
}

Prefetch ColumnSource::lines_of_strip(const ChunkBounds& strip) {
  std::intptr_t* next = lines_;
  const auto list = [&](const Array& array) {
    if (array.step != array.operand.element.size || strip.first >= strip.end) return;
    const auto start = reinterpret_cast<std::intptr_t>(array.operand.data) + strip.first * array.step;
    for (Index i = 0; i < strip.height; ++i) {
      const Index offset = rows_.row_at(strip.place + i) * array.operand.row_stride;
      next = list_run(start + offset, (strip.end - strip.first) * array.step, next);
    }
  };
  list(column_);
  std::ranges::for_each(masks_, list);
  return finish_list(next);
}

Prefetch ColumnSource::finish_list(std::intptr_t* end) const {
  std::fill_n(end, kChunkRows, reinterpret_cast<std::intptr_t>(end));
  return {lines_, end};
}

}  // namespace manyfit
