#include "layouts/cache_lines.hpp"

#include <cstdlib>

#include "layouts/places.hpp"

namespace manyfit {
namespace {

MANYFIT_INLINE std::intptr_t* append(std::intptr_t* lines, VecIndex addresses) {
  store(lines, (Vec)addresses);
  return lines + kLanes;
}

// `count` addresses, `stride` apart.
MANYFIT_INLINE std::intptr_t* append_evenly(std::intptr_t* lines, std::intptr_t first, Index count, Index stride) {
  VecIndex addresses = first + lane_numbers() * stride;
  for (Index i = 0; i < count; i += kLanes, addresses += kLanes * stride) append(lines + i, addresses);
  return lines + count;
}

// Entries as `runs` stretches of memory, `stride` apart, of `bytes` each.
struct Stretches {
  Index offset = 0, bytes, runs = 1, stride = 0;

  // Takes in an axis, if the stretches stay few enough to describe: one axis at most may leave whole lines
  // out.
  bool extend(Index length, Index step) {
    if (length == 1) return true;
    if (std::abs(step) < bytes + kLineBytes) {
      offset += std::min<Index>(0, (length - 1) * step);
      bytes += (length - 1) * std::abs(step);
      return true;
    }
    if (runs > 1) return false;
    runs = length;
    stride = step;
    return true;
  }
};

// The lines of the same stretches from each lane's address.
MANYFIT_INLINE std::intptr_t* append_stretches(std::intptr_t* lines, VecIndex first, const Stretches& shape) {
  first += shape.offset;
  const Index gap = first[1] - first[0];
  if (gap >= 0 && gap <= shape.bytes && !any(first != first[0] + lane_numbers() * gap)) {
    // The lanes are broadcast, side by side or end to end, so one longer stretch covers them all.
    const Index bytes = shape.bytes + (kLanes - 1) * gap;
    if (bytes <= kLineBytes) return append_evenly(lines, first[0] + bytes - 1, shape.runs, shape.stride);
    for (Index run = 0; run < shape.runs; ++run) {
      lines = append_evenly(lines, first[0] + run * shape.stride, ceil_div(bytes, kLineBytes) + 1, kLineBytes);
    }
    return lines;
  }
  for (Index run = 0; run < shape.runs; ++run, first += shape.stride) {
    for (Index at = 0; at < shape.bytes - 8; at += kLineBytes) lines = append(lines, first + at);
    lines = append(lines, first + (shape.bytes - 1));
  }
  return lines;
}

// The lines of `count` reordered rows, each of which is `shape` from `first` plus its number times the stride.
std::intptr_t* append_listed(std::intptr_t* lines, std::intptr_t first, const std::int64_t* order, Index count,
                             Index row_stride, Stretches shape) {
  const auto append_all = [&](std::intptr_t offset) {
    for (Index i = 0; i < count; ++i) lines[i] = first + offset + order[i] * row_stride;
    lines += count;
  };
  for (Index run = 0, at = shape.offset; run < shape.runs; ++run, at += shape.stride) {
    // A row that is aligned to a power of two at least as large lies within one line.
    const Index alignment =
        Index{1} << std::countr_zero(static_cast<std::uint64_t>((first + at) | row_stride | kLineBytes));
    for (Index byte = 0; byte < shape.bytes - 8 && shape.bytes > alignment; byte += kLineBytes) append_all(at + byte);
    append_all(at + shape.bytes - 1);
  }
  return lines;
}

std::intptr_t* list_reordered_lines(const Places& places, const Operand& operand, std::intptr_t* lines) {
  const Span& span = places.span;
  Stretches row{.bytes = operand.element.size};
  row.extend(operand.columns, operand.column_stride);
  // In a panel that is in date order, the lanes' rows are neighbours; so are many responses. A wrong guess from the
  // first and last rows costs only time.
  if (span.shortest == span.longest) {
    const auto addresses = [&](Index i) {
      return per_lane([&](int l) { return reinterpret_cast<std::intptr_t>(places.row(l, i)); });
    };
    const VecIndex first = addresses(0), last = addresses(span.longest - 1);
    const Index gap = first[1] - first[0];
    const VecIndex steps = lane_numbers() * gap;
    if (gap >= 0 && gap <= row.bytes && !any((first != first[0] + steps) | (last != last[0] + steps))) {
      row.extend(kLanes, gap);
      return append_listed(lines, places.address[0], places.order + span.start[0], span.longest, operand.row_stride,
                           row);
    }
  }
  for (int l = 0; l < kLanes; ++l) {
    lines =
        append_listed(lines, places.address[l], places.order + span.start[l], span.count[l], operand.row_stride, row);
  }
  return lines;
}

}  // namespace

std::intptr_t* list_lines(const Rows& rows, const Operand& operand, const Span& span, std::intptr_t* lines) {
  if (span.longest == 0 || operand.sparse) return lines;
  const Places places(rows, operand, span);
  if (places.order) return list_reordered_lines(places, operand, lines);
  Stretches row{.bytes = operand.element.size};
  Stretches block = row;
  const bool rows_are_closer = std::abs(operand.row_stride) < std::abs(operand.column_stride);
  if (rows_are_closer
          ? block.extend(span.longest, operand.row_stride) && block.extend(operand.columns, operand.column_stride)
          : block.extend(operand.columns, operand.column_stride) && block.extend(span.longest, operand.row_stride)) {
    return append_stretches(lines, places.address, block);
  }
  row.extend(span.longest, operand.row_stride);
  for (Index c = 0; c < operand.columns; ++c)
    lines = append_stretches(lines, places.address + c * operand.column_stride, row);
  return lines;
}

}  // namespace manyfit
