// Columns of group keys, read where they lie.
#pragma once

#include <functional>

#include "layouts/keys/label.hpp"

namespace manyfit {

struct KeyColumn {
  Index size;
  // Writes the labels of rows [begin, begin + count).
  std::function<void(Index begin, Index count, Label* labels)> read;
};

// A NumPy array in native byte order, of kind b, i, u, f (4 or 8 bytes), M, m, S or U.
KeyColumn strided_keys(const char* data, Index size, Index stride, char kind, Index item_size);

// The same keys, missing where `mask` is true.
KeyColumn masked_keys(KeyColumn keys, const bool* mask);

// The keys at the given rows.
KeyColumn selected_keys(KeyColumn keys, const std::int64_t* rows, Index size);

}  // namespace manyfit
