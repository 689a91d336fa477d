// Columns of group keys, read where they lie.
#pragma once

#include <functional>

#include "layouts/keys/label.hpp"
#include "runtime/arrow.hpp"

namespace manyfit {

struct KeyColumn {
  Index size;
  // Writes the labels of rows [begin, begin + count).
  std::function<void(Index begin, Index count, Label* labels)> read;
  // Sets bit i of `bits` where row begin + i differs from the row before, for i under `count`; begin > 0.
  std::function<void(Index begin, Index count, std::uint64_t* bits)> mark_changes;
  std::shared_ptr<void> memory = nullptr;  // that they read
};

// The column whose labels are label_at(row).
template <class LabelAt>
KeyColumn make_keys(Index size, LabelAt label_at) {
  const auto read = [label_at](Index begin, Index count, Label* labels) {
    LabelAt own = label_at;  // it may remember its place
    for (Index i = 0; i < count; ++i) labels[i] = own(begin + i);
  };
  const auto mark_changes = [label_at](Index begin, Index count, std::uint64_t* bits) {
    LabelAt own = label_at;
    Label before = own(begin - 1);
    for (Index first = 0; first < count; first += 64) {
      std::uint64_t word = 0;
      const Index length = std::min<Index>(64, count - first);
#pragma GCC unroll 4
      for (Index i = 0; i < length; ++i) {
        const Label label = own(begin + first + i);
        word = word >> 1 | static_cast<std::uint64_t>(label.differs(before)) << 63;
        before = label;
      }
      *bits++ |= word >> (64 - length);
    }
  };
  return {size, read, mark_changes};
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
KeyColumn selected_keys(KeyColumn keys, const std::int64_t* rows, Index size);

}  // namespace manyfit
