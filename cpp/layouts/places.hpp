// The addresses of a span's rows.
#pragma once

#include "layouts/chunks.hpp"
#include "layouts/lanes.hpp"

namespace manyfit {

// Where each lane's rows lie in one operand.
struct Places {
  VecIndex address;  // of the span's first row; of the array's if the rows are reordered
  const std::int64_t* order;
  const Span& span;
  Index row_stride;
  bool plain = true;  // whether the addresses and the stride are all there is to know

  MANYFIT_INLINE Places(const Rows& rows, const Operand& operand, const Span& of)
      : address(origins(rows, operand, of.batch)), order(rows.groups.order), span(of), row_stride(operand.row_stride) {
    if (!order) address += span.start * row_stride;
    if (operand.chunks) address = chunk_addresses(operand, span, plain);
  }

  char* first(int l) const { return reinterpret_cast<char*>(address[l]); }
  char* row(int l, Index i) const { return first(l) + (order ? order[span.start[l] + i] : i) * row_stride; }

  // Whether each lane starts `gap` bytes after the one before.
  bool evenly_spaced(Index gap) const { return !any(address != address[0] + lane_numbers() * gap); }

 private:
  MANYFIT_INLINE static VecIndex origins(const Rows& rows, const Operand& operand, VecIndex batch) {
    const auto at = [&](Index position) { return rows.origin(operand, position); };
    if (rows.batch_shape.empty()) return VecIndex{} + at(0);
    const Index length = rows.batch_shape.back(), stride = operand.batch_strides.back();
    const Index base = rows.batch_shape.size() == 1 ? 0 : quotient(batch[0], length) * length;
    const VecIndex inner = batch - base;
    if (!any((inner < 0) | (inner >= length))) return at(base) + inner * stride;
    return per_lane([&](int l) { return at(batch[l]); });
  }
};

}  // namespace manyfit
