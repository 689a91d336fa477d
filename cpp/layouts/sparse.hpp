// Columns in one of SciPy's compressed formats, read in place.
#pragma once

#include "runtime/element.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// The first place in [begin, end) whose key is at least `target`, in time that grows with its distance from `guess`.
template <class Key>
Index seek(Index begin, Index end, Index guess, Index target, Key key) {
  Index low = guess, high = guess;
  for (Index step = 1; low > begin && key(low - 1) >= target; step *= 2) {
    high = low - 1;
    low = std::max(begin, low - step);
  }
  for (Index step = 1; high < end && key(high) < target; step *= 2) {
    low = high + 1;
    high = std::min(end, high + step);
  }
  while (low < high) {
    const Index middle = low + (high - low) / 2;
    if (key(middle) < target) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

// A line is a row if `by_row`, and else a column. Its entries are [starts[line], starts[line + 1]), by ascending index.
struct SparseMatrix {
  bool by_row;
  Index rows, columns;
  const std::int64_t* starts;
  const void* indices;
  bool has_wide_indices;  // of 64 bits rather than 32
  const char* values;
  Element element;
  const double* offset;  // (rows,) or null: taken from every column

  Index index(Index entry) const {
    return has_wide_indices ? static_cast<const std::int64_t*>(indices)[entry]
                            : static_cast<const std::int32_t*>(indices)[entry];
  }

  double value(Index entry) const {
    const char* at = values + entry * element.size;
    if (element.is_float()) return value_at<float>(at);
    return element.is_double() ? value_at<double>(at) : other_value(at);
  }

  // Calls visit(column, i, value) for the entries of columns [first, end) in the rows at place + i, for i under
  // `count`. A column's come by ascending i. With an `order`, those rows must ascend.
  template <class Visit>
  void for_each_entry(Index first, Index end, const std::int64_t* order, Index place, Index count, Visit visit) const {
    const auto row_at = [&](Index i) { return order ? order[place + i] : place + i; };
    const auto index_at = [&](Index entry) { return index(entry); };
    for (Index i = 0; by_row && i < count; ++i) {
      const Index row = row_at(i);
      for (Index entry = find(row, first, columns); entry < starts[row + 1]; ++entry) {
        const Index column = index(entry);
        if (column < first || column >= end) break;
        visit(column, i, value(entry));
      }
    }
    for (Index column = first; !by_row && count > 0 && column < end; ++column) {
      const Index stop = starts[column + 1];
      for (Index entry = find(column, row_at(0), rows), i = 0; entry < stop; ++entry) {
        const Index row = index(entry);
        i = order ? seek(i, count, i, row, row_at) : row - place;
        if (i < 0 || i >= count) break;
        if (row_at(i) == row) {
          visit(column, i, value(entry));
        } else {
          entry = seek(entry + 1, stop, entry + 1, row_at(i), index_at) - 1;
        }
      }
    }
  }

 private:
  double other_value(const char* at) const;

  // The line's first entry from `target` on, starting where that would be if they were spread evenly over `length`.
  Index find(Index line, Index target, Index length) const {
    const Index begin = starts[line], end = starts[line + 1];
    const double share = static_cast<double>(target) / static_cast<double>(length);
    const Index guess = begin + static_cast<Index>(share * static_cast<double>(end - begin));
    return seek(begin, end, std::min(guess, end), target, [&](Index entry) { return index(entry); });
  }
};

enum class SparseOrder { kAscending, kUnsorted, kOutOfRange };  // of the indices; a repeat counts as unsorted

SparseOrder sparse_order(const SparseMatrix& matrix, Job& job);

}  // namespace manyfit
