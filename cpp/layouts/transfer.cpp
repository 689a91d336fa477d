#include "layouts/transfer.hpp"

#include <cstdlib>

#include "runtime/transpose.hpp"

namespace manyfit {
namespace {

constexpr Index kLine = 64;

// Where each lane's rows lie in one operand.
struct Places {
  char* first[kLanes];  // the span's first row; row 0 of the array if the rows are reordered
  const std::int64_t* order;
  const Span& span;
  Index row_stride;

  Places(const Rows& rows, const Operand& operand, const Span& of)
      : order(rows.groups.order), span(of), row_stride(operand.row_stride) {
    const Index step = order ? 0 : row_stride;
    for (int l = 0; l < kLanes; ++l) first[l] = rows.origin(operand, span.batch[l]) + span.start[l] * step;
  }

  char* row(int l, Index i) const { return first[l] + (order ? order[span.start[l] + i] : i) * row_stride; }

  // Whether one vector load takes the same entry of every lane.
  bool side_by_side(Index size) const {
    bool adjacent = !order && span.shortest == span.longest;
    for (int l = 1; l < kLanes; ++l) adjacent &= first[l] - first[l - 1] == size;
    return adjacent;
  }
};

// Each lane reads `per_row` * count consecutive values from `offset` on, and put(vector) takes them in turn.
template <class T, class Put>
MANYFIT_INLINE void read_runs(const Places& places, Index offset, Index per_row, Put put) {
  const Index whole = places.span.shortest * per_row, length = places.span.longest * per_row;
  for (Index at = 0; at < length; at += kLanes) {
    const Index bytes = offset + at * static_cast<Index>(sizeof(T));
    Vec v[kLanes];
    if (at + kLanes <= whole) {
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) v[l] = load<T>(places.first[l] + bytes);
    } else {
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) {
        // An ended lane keeps to its own start: a masked load over an unmapped page is very slow.
        const Index left = places.span.count[l] * per_row - at;
        v[l] = load_first<T>(places.first[l] + (left > 0 ? bytes : offset), left);
      }
    }
    transpose(v);
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) put(v[l]);
  }
}

template <class T>
void read_row_by_row(const Places& places, Index columns, MatrixView<Vec> to) {
  for (Index i = 0; i < places.span.longest; ++i) {
    const char* row[kLanes];
    Index width[kLanes];
    for (int l = 0; l < kLanes; ++l) {
      const bool present = i < places.span.count[l];
      row[l] = present ? places.row(l, i) : places.first[l];
      width[l] = present ? columns : 0;
    }
    for (Index c = 0; c < columns; c += kLanes) {
      Vec v[kLanes];
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) v[l] = load_first<T>(row[l] + c * static_cast<Index>(sizeof(T)), width[l] - c);
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) {
        if (c + l < columns) to[i][c + l] = v[l];
      }
    }
  }
}

template <class T>
bool gather_vectors(const Places& places, const Operand& operand, MatrixView<Vec> to) {
  constexpr Index kSize = sizeof(T);
  const Index columns = operand.columns;
  if (!places.order && operand.row_stride == kSize) {
    for (Index c = 0; c < columns; ++c) {
      read_runs<T>(places, c * operand.column_stride, 1, [at = to[0] + c, stride = to.stride](Vec v) mutable {
        *at = v;
        at += stride;
      });
    }
  } else if (!places.order && operand.column_stride == kSize && operand.row_stride == columns * kSize) {
    read_runs<T>(places, 0, columns, [at = to[0], left = columns, columns, skip = to.stride - columns](Vec v) mutable {
      *at = v;
      const bool ended = --left == 0;
      at += ended ? skip + 1 : 1;
      left = ended ? columns : left;
    });
  } else if (places.side_by_side(kSize)) {
    for (Index i = 0; i < places.span.longest; ++i) {
      const char* row = places.row(0, i);
      for (Index c = 0; c < columns; ++c) to[i][c] = load<T>(row + c * operand.column_stride);
    }
  } else if (operand.column_stride == kSize && 2 * columns > kLanes) {
    read_row_by_row<T>(places, columns, to);
  } else {
    return false;
  }
  return true;
}

// visit(entry of the block, address in the array), one value at a time.
template <class Visit>
MANYFIT_INLINE void for_each_entry(const Places& places, const Operand& operand, MatrixView<Vec> block, Visit visit) {
  const Index row_stride = operand.row_stride, step = block.stride * kLanes;
  for (int l = 0; l < kLanes; ++l) {
    const Index count = places.span.count[l];
    for (Index c = 0; c < operand.columns; ++c) {
      char* first = places.first[l] + c * operand.column_stride;
      double* entry = reinterpret_cast<double*>(block[0] + c) + l;
      if (places.order) {
        const std::int64_t* order = places.order + places.span.start[l];
        for (Index i = 0; i < count; ++i) visit(entry[i * step], first + order[i] * row_stride);
      } else {
        for (Index i = 0; i < count; ++i) visit(entry[i * step], first + i * row_stride);
      }
    }
  }
}

MANYFIT_INLINE const char** list_range(const char* low, Index bytes, const char** lines) {
  const char* end = low + bytes;
  for (low -= reinterpret_cast<std::uintptr_t>(low) % kLine; low < end; low += kLine) *lines++ = low;
  return lines;
}

// The lines of `count` items of `bytes` each.
MANYFIT_INLINE const char** list_items(const char* first, Index count, Index stride, Index bytes, const char** lines) {
  if (std::abs(stride) < bytes + kLine) {
    const Index reach = (count - 1) * stride;
    return list_range(first + std::min<Index>(reach, 0), std::abs(reach) + bytes, lines);
  }
  for (Index i = 0; i < count; ++i) lines = list_range(first + i * stride, bytes, lines);
  return lines;
}

}  // namespace

void gather(const Rows& rows, const Operand& operand, const Span& span, MatrixView<Vec> to) {
  const Places places(rows, operand, span);
  if (operand.element.is_double() && gather_vectors<double>(places, operand, to)) return;
  if (operand.element.is_float() && gather_vectors<float>(places, operand, to)) return;
  with_reader(operand.element, [&](auto read) {
    for_each_entry(places, operand, to, [read](double& entry, const char* at) { entry = read(at); });
  });
}

void scatter(const Rows& rows, const Operand& operand, const Span& span, MatrixView<Vec> from) {
  const Places places(rows, operand, span);
  if (places.order || operand.columns != 1 || operand.row_stride != sizeof(double)) {
    return for_each_entry(places, operand, from, [](double entry, char* at) { std::memcpy(at, &entry, sizeof entry); });
  }
  for (Index at = 0; at < span.longest; at += kLanes) {
    Vec v[kLanes];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) v[l] = from[at + l][0];
    transpose(v);
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) {
      if (at < span.count[l]) store_first(reinterpret_cast<double*>(places.first[l]) + at, v[l], span.count[l] - at);
    }
  }
}

const char** list_lines(const Rows& rows, const Operand& operand, const Span& span, const char** lines) {
  const Places places(rows, operand, span);
  const Index size = operand.element.size, columns = operand.columns;
  const Index across = operand.column_stride, down = operand.row_stride;
  const bool compact_rows = columns == 1 || (across >= 0 && across <= kLine);
  const Index row_bytes = (columns - 1) * across + size;
  for (int l = 0; l < kLanes; ++l) {
    const Index count = span.count[l];
    if (count == 0) continue;
    if (places.order) {
      for (Index i = 0; i < count; ++i) {
        const char* row = places.row(l, i);
        if (row_bytes <= kLine && compact_rows) {
          *lines++ = row;
          *lines = row + row_bytes - 1;
          lines += reinterpret_cast<std::uintptr_t>(row) % kLine + row_bytes > kLine;
        } else {
          lines = list_items(row, columns, across, size, lines);
        }
      }
    } else if (l + 1 < kLanes && count == span.count[l + 1] && std::abs(places.first[l + 1] - places.first[l]) <= size) {
      continue;  // broadcast, or side by side with the next lane
    } else if (compact_rows) {
      lines = list_items(places.first[l], count, down, row_bytes, lines);
    } else {
      for (Index c = 0; c < columns; ++c) lines = list_items(places.first[l] + c * across, count, down, size, lines);
    }
  }
  return lines;
}

}  // namespace manyfit
