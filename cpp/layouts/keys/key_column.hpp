// Columns of group keys, read where they lie.
#pragma once

#include <functional>

#include "layouts/keys/label.hpp"
#include "runtime/arrow.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// The least and the greatest of some keys that are numbers, as the high words of their labels.
struct NumberRange {
  std::uint64_t lowest = ~std::uint64_t{0}, highest = 0;
  bool has_text = false;
};

inline constexpr std::int32_t kMissingOffset = std::numeric_limits<std::int32_t>::max();

struct KeyColumn {
  Index size;
  // Writes the labels of rows [begin, begin + count).
  std::function<void(Index begin, Index count, Label* labels)> read;
  // The same for the rows listed.
  std::function<void(const std::int64_t* rows, Index count, Label* labels)> read_at;
  // Sets bit i of `bits` where row begin + i differs from the row before, for i under `count`; begin > 0.
  std::function<void(Index begin, Index count, std::uint64_t* bits)> mark_changes;
  // Writes the low bits of each number less `base`, or kMissingOffset, for rows [begin, begin + count).
  std::function<NumberRange(Index begin, Index count, std::uint64_t base, std::int32_t* offsets)> read_offsets;
  std::shared_ptr<void> memory = nullptr;  // that they read
};

template <class LabelAt>
__attribute__((flatten)) void mark_changes(LabelAt label_at, Index begin, Index count, std::uint64_t* bits) {
  Label before = label_at(begin - 1);
  for (Index first = begin, end = begin + count; first < end; first += 64) {
    std::uint64_t word = 0, bit = 1;
    for (Index row = first, stop = std::min(end, first + 64); row < stop; ++row, bit += bit) {
      const Label label = label_at(row);
      word |= label.differs(before) ? bit : 0;
      before = label;
    }
    *bits++ |= word;
  }
}

template <class LabelAt>
__attribute__((flatten)) NumberRange read_offsets(LabelAt label_at, Index begin, Index count, std::uint64_t base,
                                                  std::int32_t* offsets) {
  std::uint64_t lowest = NumberRange{}.lowest, highest = 0;
  for (Index i = 0; i < count; ++i) {
    const Label label = label_at(begin + i);
    if (label.is_number()) {
      offsets[i] = static_cast<std::int32_t>(label.high - base);
      lowest = std::min(lowest, label.high);
      highest = std::max(highest, label.high);
    } else if (label.is_missing()) {
      offsets[i] = kMissingOffset;
    } else {
      return {.has_text = true};
    }
  }
  return {lowest, highest};
}

// The column whose labels are label_at(row).
template <class LabelAt>
KeyColumn make_keys(Index size, LabelAt label_at) {
  const auto read = [label_at](Index begin, Index count, Label* labels) {
    LabelAt own = label_at;  // it may remember its place
    for (Index i = 0; i < count; ++i) labels[i] = own(begin + i);
  };
  const auto read_at = [label_at](const std::int64_t* rows, Index count, Label* labels) {
    LabelAt own = label_at;
    for (Index i = 0; i < count; ++i) labels[i] = own(rows[i]);
  };
  return {size, read, read_at,
          [label_at](Index begin, Index count, std::uint64_t* bits) { mark_changes(label_at, begin, count, bits); },
          [label_at](Index begin, Index count, std::uint64_t base, std::int32_t* offsets) {
            return read_offsets(label_at, begin, count, base, offsets);
          }};
}

inline Label label_of(const KeyColumn& keys, Index row) {
  Label label;
  keys.read(row, 1, &label);
  return label;
}

// A NumPy array in native byte order, of kind b, i, u, f (4 or 8 bytes), M, m, S or U.
KeyColumn strided_keys(const char* data, Index size, Index stride, char kind, Index item_size);

// Numbers, times, text or a dictionary of them. The column must outlive the result.
KeyColumn arrow_keys(const ArrowColumn& column);

// The same keys, missing where `mask` is true.
KeyColumn masked_keys(KeyColumn keys, const bool* mask);

// The keys at the given rows.
KeyColumn selected_keys(const KeyColumn& keys, const std::int64_t* rows, Index size, Job& job);

}  // namespace manyfit
