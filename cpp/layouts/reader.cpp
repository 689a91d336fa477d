#include "layouts/reader.hpp"

#include <cstdio>
#include <stdexcept>

#include "layouts/cache_lines.hpp"
#include "layouts/transfer.hpp"
#include "runtime/pool.hpp"
#include "runtime/tuning.hpp"
#include "special/elementary.hpp"

namespace manyfit {
namespace {

// Keeps an old row's weight from underflowing to 0, so that it still counts among the rows.
constexpr double kLeastDecay = 1e-300;

// Entries of the row order in a cache line.
constexpr Index kPlacesPerLine = 8;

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
  Index lines = kLanes * ceil_div(height_, kPlacesPerLine), gap_columns = 0;
  for_each_operand(rows, [&](const Operand& operand) { lines += most_lines(operand, height_); });
  for (const Operand& gaps : rows.gaps) gap_columns = std::max(gap_columns, gaps.columns);
  if (rows.size < kBlockedColumns) {
    lines_ = Buffer<std::intptr_t>(lines + height_);
  }
  if (gap_columns > 0) gaps_ = Buffer<Vec>(height_ * gap_columns);
  block_.values = values_;
  block_.weight = weight_;
}

Block& BlockReader::read(const Span& span, const Span* next) {
  block_.prefetch.drain();
  if (next && lines_) plan_prefetch(*next);
  block_.rows = span.longest;
  Index column = 1;
  Vec finite_check{};
  for (const Operand& operand : rows_.values) {
    finite_check += gather(rows_, operand, span, values_.corner(0, column));
    column += operand.columns;
  }
  apply_gaps(span);
  block_.finite = rows_.gaps.empty() && !any(~is_finite(finite_check));
  if (!block_.finite) mark_missing(span.longest);
  if (rows_.weights.empty() && !rows_.decays()) {
    weigh_evenly(span);
  } else {
    weigh(span);
  }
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

// Puts each row's sum of magnitudes in its first column: that is NaN exactly if the row holds a NaN.
void BlockReader::mark_missing(Index rows) {
  const MatrixView<Vec> values = values_;
  for_tiles<8>(1, rows_.size, [&](auto width, Index first) __attribute__((always_inline)) {
    constexpr int T = width;
    for (Index i = 0; i < rows; ++i) {
      Vec* row = values[i];
      Vec finite_check = first == 1 ? Vec{} : row[0];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) finite_check += abs(row[first + t]);
      row[0] = finite_check;
    }
  });
}

void BlockReader::weigh_evenly(const Span& span) {
  const MatrixView<Vec> values = values_;
  Vec* weights = weight_;
  const bool complete = block_.finite;
  const Index full = complete ? span.shortest : 0;
  for (Index i = 0; i < full; ++i) weights[i] = values[i][0] = splat(1);
  Vec used = splat(static_cast<double>(full));
  for (Index i = full, rows = span.longest; i < rows; ++i) {
    Vec& root = values[i][0];
    const VecMask present = complete ? span.count > i : (span.count > i) & (root == root);
    weights[i] = select(present, splat(1), splat(kNaN));
    root = keep(present, splat(1));
    used += root;
  }
  block_.used = block_.total_weight = used;
  block_.log_weight = Vec{};
  block_.heaviest = min(used, splat(1));
}

void BlockReader::weigh(const Span& span) {
  const MatrixView<Vec> values = values_;
  Vec* weights = weight_;
  const bool complete = block_.finite;
  if (rows_.weights.empty()) {
    std::fill_n(weights, span.longest, splat(1));
  } else {
    gather(rows_, rows_.weights[0], span, {weights, 1});
  }
  for (Index i = 0; rows_.decays() && i < span.longest; ++i) {
    const Vec age =
        per_lane<Vec>([&](int l) { return i < span.count[l] ? rows_.age(span.start[l] + i, span.end[l] - 1) : 0; });
    weights[i] *= max(exp(-std::numbers::ln2 * age), splat(kLeastDecay));
  }
  const std::intptr_t* lines = block_.prefetch.take(span.longest);
  Vec used{}, total{}, lowest{}, heaviest{};
  LogSum log_root;
  for (Index i = 0, rows = span.longest; i < rows; ++i) {
    prefetch_line(lines[i]);
    Vec& root = values[i][0];
    lowest = min(weights[i], lowest);
    const VecMask present = complete ? span.count > i : (span.count > i) & (root == root);
    weights[i] = select(present, weights[i], splat(kNaN));
    const Vec positive = max(weights[i], Vec{});
    root = sqrt(positive);
    used += keep(positive > 0.0, splat(1));
    total += positive;
    heaviest = max(root, heaviest);
    log_root.add(select(positive > 0.0, root, splat(1)));
  }
  if (any(lowest < 0.0)) refuse_weight(-pool_max<double>(-lowest));
  block_.used = used;
  block_.total_weight = total;
  block_.log_weight = 2.0 * log_root.value();
  block_.heaviest = heaviest;
}

void BlockReader::plan_prefetch(const Span& next) {
  std::intptr_t* end = lines_;
  for_each_operand(rows_, [&](const Operand& operand) { end = list_lines(rows_, operand, next, end); });
  // Listing the lines of the block after that will read the row order, at about the places that follow.
  for (int l = 0; l < kLanes && rows_.groups.order; ++l) {
    const auto following = reinterpret_cast<std::intptr_t>(rows_.groups.order + next.start[l] + next.count[l]);
    for (Index i = 0; i < next.count[l]; i += kPlacesPerLine) *end++ = following + i * Index{sizeof(std::int64_t)};
  }
  std::fill_n(end, height_, reinterpret_cast<std::intptr_t>(end));
  block_.prefetch = {lines_, end};
}

}  // namespace manyfit
