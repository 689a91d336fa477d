#include "layouts/reader.hpp"

#include <cstdio>
#include <stdexcept>

#include "layouts/transfer.hpp"
#include "runtime/pool.hpp"
#include "special/elementary.hpp"

namespace manyfit {
namespace {

template <class Body>
void for_each_operand(const Rows& rows, Body body) {
  for (const auto* operands : {&rows.values, &rows.weights, &rows.gaps}) {
    for (const Operand& operand : *operands) body(operand);
  }
}

[[noreturn]] void refuse_weight(double weight) {
  char text[120];
  std::snprintf(text, sizeof text, "weights must not be negative; got %g. Use 0 to leave a row out", weight);
  throw std::invalid_argument(text);
}

}  // namespace

BlockReader::BlockReader(const Rows& rows, Index height)
    : rows_(rows), height_(round_up(height, kLanes)), values_(height_, rows.size), weight_(height_) {
  Index lines = 0, gap_columns = 0;
  for_each_operand(rows, [&](const Operand& operand) { lines += most_lines(operand, height_); });
  for (const Operand& gaps : rows.gaps) gap_columns = std::max(gap_columns, gaps.columns);
  if (rows.size < kBlockedColumns) lines_ = Buffer<const char*>(lines);
  if (gap_columns > 0) gaps_ = Buffer<Vec>(height_ * gap_columns);
  block_.values = values_;
  block_.weight = weight_;
}

Block& BlockReader::read(const Span& span, const Span* next) {
  block_.prefetch.drain();
  if (next && lines_) plan_prefetch(*next);
  block_.rows = span.longest;
  Index column = 1;
  for (const Operand& operand : rows_.values) {
    gather(rows_, operand, span, values_.corner(0, column));
    column += operand.columns;
  }
  if (!rows_.weights.empty()) gather(rows_, rows_.weights[0], span, {weight_, 1});
  apply_gaps(span);
  rows_.weights.empty() ? mark_rows<false>(span) : mark_rows<true>(span);
  return block_;
}

void BlockReader::apply_gaps(const Span& span) {
  for (const Operand& operand : rows_.gaps) {
    const MatrixView<Vec> gaps{gaps_, operand.columns};
    gather(rows_, operand, span, gaps);
    for (Index i = 0; i < span.longest; ++i) {
      Vec masked{};
      for (Index c = 0; c < operand.columns; ++c) masked += gaps[i][c];
      Vec& y = values_[i][rows_.size - 1];
      y = select(masked == 0.0, y, splat(kNaN));
    }
  }
}

template <bool Weighted>
void BlockReader::mark_rows(const Span& span) {
  const MatrixView<Vec> values = values_;
  Vec* weights = weight_;
  const Index size = rows_.size;
  Prefetch prefetch = block_.prefetch;
  Vec left{}, used{}, total{}, lowest{};
  LogSum log_root;
  for (int l = 0; l < kLanes; ++l) left[l] = static_cast<double>(span.count[l]);
  for (Index i = 0, rows = span.longest; i < rows; ++i, left -= 1.0) {
    prefetch.step();
    Vec* row = values[i];
    // A sum of magnitudes is NaN only if an entry is: infinities cannot cancel.
    Vec probe = abs(row[1]), other{};
    for (Index c = 2; c < size; ++c) probe = std::exchange(other, probe + abs(row[c]));
    probe += other;
    const VecMask present = (probe == probe) & (left > 0.0);
    const Vec given = Weighted ? weights[i] : splat(1), weight = select(present, given, splat(kNaN));
    weights[i] = weight;
    const Vec counted = keep(Weighted ? weight > 0.0 : present, splat(1));
    used += counted;
    if constexpr (Weighted) {
      const Vec positive = max(weight, Vec{});
      total += positive;
      lowest = min(keep(left > 0.0, given), lowest);
      row[0] = sqrt(positive);
      log_root.add(select(weight > 0.0, row[0], splat(1)));
    } else {
      row[0] = counted;
    }
  }
  if (any(lowest < 0.0)) refuse_weight(-pool_max<double>(-lowest));
  block_.used = used;
  block_.log_weight = Weighted ? 2.0 * log_root.value() : Vec{};
  block_.total_weight = Weighted ? total : used;
  block_.prefetch = prefetch;
}

void BlockReader::plan_prefetch(const Span& next) {
  const char** end = lines_;
  for_each_operand(rows_, [&](const Operand& operand) { end = list_lines(rows_, operand, next, end); });
  block_.prefetch = {lines_, end};
}

}  // namespace manyfit
