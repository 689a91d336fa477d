// Columns of group keys, read where they lie.
#pragma once

#include <functional>

#include "layouts/keys/label.hpp"
#include "runtime/arrow.hpp"
#include "runtime/job.hpp"

namespace manyfit {

struct KeyColumn {
  Index size;
  // Writes the labels of rows [begin, begin + count).
  std::function<void(Index begin, Index count, Label* labels)> read;
  // The same for the rows listed.
  std::function<void(const std::int64_t* rows, Index count, Label* labels)> read_at;
  // Sets bit i of `bits` where row begin + i differs from the row before, for i under `count`; begin > 0.
  std::function<void(Index begin, Index count, std::uint64_t* bits)> mark_changes;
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
          [label_at](Index begin, Index count, std::uint64_t* bits) { mark_changes(label_at, begin, count, bits); }};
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
