// The caller's columns and their masks, as a ColumnStream reads them: a chunk of rows at a time.
#pragma once

#include "layouts/lanes.hpp"
#include "layouts/shared/chunk.hpp"
#include "linalg/matrix.hpp"

namespace manyfit {

// Some rows of neighbouring columns: from `first` in the batch, stopping at `end`, and from `place` in the row order.
struct ChunkBounds {
  Index first, end, place, height;

  // Of packet s. Spare lanes repeat the last column.
  Span span(int s) const {
    const VecIndex batch = first + s * kLanes + lane_numbers(), none{};
    return {batch < end ? batch : end - 1, none + place, none + height, none, height, height};
  }
};

class ColumnSource {
 public:
  static constexpr Index kColumns = kStreamPackets * kLanes;
  // Columns up to this long stay in the cache and the TLB while others are read, so they can be fetched whole.
  static constexpr Index kLongestCachedColumn = 1536;

  // `column` is an operand of `rows`. The masks there that are not shared apply to it.
  ColumnSource(const Rows& rows, const Operand& column);

  // Whether the columns of a row lie side by side.
  bool is_side_by_side() const { return column_.step == column_.operand.element.size; }

  // The chunk, in place if possible. `hidden` gets the lanes that are masked in all its rows, whose values may be any.
  ChunkSource read(const ChunkBounds& chunk, VecMask* hidden);

  // The values of one packet, with NaN for gaps; `to` has room for whole vectors of rows.
  void read_packet(const Span& span, MatrixView<Vec> to);

  // Lists the cache lines of a chunk, for a loop to prefetch. The list lasts until the next.
  Prefetch lines_of(const ChunkBounds& chunk);

  // The same for a few rows of any number of columns that lie side by side: as many values as a chunk has, at most.
  Prefetch lines_of_strip(const ChunkBounds& strip);

 private:
  struct Array {
    Operand operand;
    Index step;  // the bytes from each column to the next, or 0 if they vary
  };

  Array array_of(const Operand& operand) const;
  bool find_hidden(const Array& mask, const ChunkBounds& chunk, VecMask* hidden) const;
  std::intptr_t* list_chunk(const Array& array, const ChunkBounds& chunk, std::intptr_t* next) const;
  Prefetch finish_list(std::intptr_t* end) const;

  const Rows& rows_;
  Rows in_memory_order_;
  Array column_;
  std::vector<Array> masks_;
  bool readable_in_place_;
  Buffer<Vec> gathered_, masked_;
  Buffer<std::intptr_t> lines_;
};

}  // namespace manyfit
