// The caller's arrays, and which of their rows make which fit.
#pragma once

#include <vector>

#include "runtime/arrow.hpp"

namespace manyfit {

struct SparseMatrix;

// A strided array of shape (batch..., rows, columns). Strides are in bytes and 0 along a broadcast axis.
struct Operand {
  char* data;
  Element element;
  Index columns, row_stride, column_stride;
  std::vector<Index> batch_strides;

  // In place of `data`, for one column whose rows are not reordered. Its kind may also be 'b', for bits, or 'd'.
  const ArrowColumn* chunks = nullptr;
  double divisor = 1;  // of decimals

  double gap_value = kNaN;  // also counts as missing

  // In place of `data`, for one column in each fit. The batch strides then count the matrix's columns.
  std::shared_ptr<const SparseMatrix> sparse = nullptr;
};

// Group g is rows order[start[g] : start[g] + count[g]]; with no order, those rows themselves.
struct Groups {
  Index size = 1;
  const std::int64_t *start = nullptr, *count = nullptr, *order = nullptr;
};

// All fits, or those listed.
struct FitList {
  Index size;
  const Index* listed = nullptr;
  Index operator[](Index at) const { return listed ? listed[at] : at; }
};

// The time of each row: whole ticks, real numbers, or else its place in the row order.
struct Times {
  const std::int64_t* ticks = nullptr;
  const double* reals = nullptr;

  bool any() const { return ticks || reals; }
};

// A window holds the rows that are less than this much time, or this many rows, before its last.
struct WindowSize {
  std::uint64_t ticks = 0;
  double real = 0;

  bool is_endless() const { return real == kInfinity; }
  // Held to more than any series has, so that it can be added to a place.
  Index rows() const { return static_cast<Index>(std::min(ticks, std::uint64_t{1} << 62)); }
};

// Fits are numbered in row-major order over (groups, batch...). A stack has one group of all rows; many
// responses are a stack whose X is broadcast.
struct Rows {
  Index rows = 0, size = 2;      // size: columns of [1 X y]
  std::vector<Operand> values;   // the blocks of X, then y
  std::vector<Operand> weights;  // none or one
  std::vector<Operand> gaps;     // masks: a row with any true entry is missing
  std::vector<Index> batch_shape;
  Index batch_size = 1;
  bool one_design = true;  // whether X and the weights came without batch axes
  Groups groups;

  // For windows, each of which is a group here: the series that they slide along, in the same row order. A row's
  // weight halves with each `halflife` that it lies before its window's last row.
  std::optional<Groups> series;
  Times times;
  WindowSize window;
  double halflife = kInfinity;

  bool decays() const { return halflife < kInfinity; }
  Index row_at(Index place) const { return groups.order ? groups.order[place] : place; }

  // From one place to a later one.
  double time(Index place, Index later) const {
    if (times.reals) return times.reals[row_at(later)] - times.reals[row_at(place)];
    if (!times.ticks) return static_cast<double>(later - place);
    return static_cast<double>(static_cast<std::uint64_t>(times.ticks[row_at(later)]) - times.ticks[row_at(place)]);
  }

  // The same in half-lives.
  double age(Index place, Index later) const { return time(place, later) / halflife; }

  Index fits() const { return groups.size * batch_size; }
  Index group_of(Index fit) const { return batch_size == 1 ? fit : groups.size == 1 ? 0 : quotient(fit, batch_size); }
  Index start(Index fit) const { return groups.start ? groups.start[group_of(fit)] : 0; }
  Index count(Index fit) const { return groups.count ? groups.count[group_of(fit)] : rows; }

  // The address of row 0 of an operand, for a position in the flattened batch.
  std::intptr_t origin(const Operand& operand, Index batch) const {
    auto at = reinterpret_cast<std::intptr_t>(operand.data);
    if (batch_shape.empty()) return at;
    for (std::size_t axis = batch_shape.size() - 1; axis > 0; --axis) {
      const Index outer = quotient(batch, batch_shape[axis]);
      at += (batch - outer * batch_shape[axis]) * operand.batch_strides[axis];
      batch = outer;
    }
    return at + batch * operand.batch_strides[0];
  }
};

}  // namespace manyfit
