#include "layouts/chunks.hpp"

namespace manyfit {
namespace {

// read(values, place) gives a double.
template <class Read>
void read_chunks(const ArrowColumn& column, const Span& span, MatrixView<Vec> to, Read read) {
  for (int l = 0; l < kLanes; ++l) {
    double* entry = reinterpret_cast<double*>(to.data) + l;
    for (Index row = span.start[l], end = row + span.count[l]; row < end;) {
      const ArrowColumn::Chunk& chunk = column.chunk_of(row);
      for (const Index stop = std::min(end, chunk.end); row < stop; ++row, entry += to.stride * kLanes) {
        const double value = read(chunk.buffer(0), row + chunk.lead);
        *entry = chunk.is_null(row) ? kNaN : value;
      }
    }
  }
}

}  // namespace

VecIndex chunk_addresses(const Operand& operand, const Span& span, bool& plain) {
  const ArrowColumn::Chunk* chunk = &operand.chunks->chunk_of(span.start[0]);
  plain = operand.element.kind != 'b' && operand.element.kind != 'd';
  return per_lane([&](int l) {
    const Index row = span.start[l];
    if (row < chunk->begin || row >= chunk->end) chunk = &operand.chunks->chunk_of(row);
    plain &= !chunk->validity && row + span.count[l] <= chunk->end;
    return reinterpret_cast<std::intptr_t>(chunk->buffer(0)) + (row + chunk->lead) * operand.row_stride;
  });
}

void gather_from_chunks(const Operand& operand, const Span& span, MatrixView<Vec> to) {
  const ArrowColumn& column = *operand.chunks;
  if (operand.element.kind == 'b') return read_chunks(column, span, to, bit_at);
  if (operand.element.kind == 'd') {
    return read_chunks(column, span, to, [divisor = operand.divisor](const char* values, Index i) {
      return ElementReader<__int128>{}(values + 16 * i) / divisor;
    });
  }
  with_reader(operand.element, [&](auto read) {
    read_chunks(column, span, to,
                [read, size = operand.row_stride](const char* values, Index i) { return read(values + i * size); });
  });
}

}  // namespace manyfit
