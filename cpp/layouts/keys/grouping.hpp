// From keys to groups of rows. No result here depends on the number of threads.
#pragma once

#include <optional>
#include <vector>

#include "layouts/keys/key_column.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// The rows at which any key differs from the row before, or nothing if runs are too short to be of use.
std::optional<std::vector<std::int64_t>> run_starts(const std::vector<KeyColumn>& keys, Job& job);

// Writes each row's rank among the distinct keys to `codes`, and returns the first row of each rank.
std::vector<std::int64_t> encode(const KeyColumn& keys, std::int32_t* codes, Job& job);

// Codes that sort as their keys do. Each has a place under `size`, and some places may have no code.
struct CodeRange {
  std::int32_t lowest, size;

  std::int32_t place(std::int32_t code) const { return std::min(code - lowest, size - 1); }
};

// Writes such codes. For whole numbers it takes one pass, where ranks take three.
CodeRange encode_with_holes(const KeyColumn& keys, std::int32_t* codes, Job& job);

inline constexpr Index kCodePoints = 0x110000;  // in Unicode

// What a code point does to the hash of the text before it. `times` is 0 while that is not known; the steps of
// ASCII must be known from the start.
struct FoldStep {
  std::uint64_t times, plus;
};

// Writes a hash of each text key, by the `steps` of all code points. Returns those whose step it needed and did not
// know; the hashes hold if there are none.
std::vector<std::int64_t> folded_hashes(const KeyColumn& keys, bool is_utf8, const FoldStep* steps,
                                        std::uint64_t* hashes, Job& job);

// A stable sort: `order` (rows,) lists the rows by code, and `counts` (groups,) says how many have each.
void partition(const std::int32_t* codes, Index rows, Index groups, std::int64_t* order, std::int64_t* counts,
               Job& job);

// The same by key. Returns the count of each distinct key; `codes` (rows,) is scratch.
std::vector<std::int64_t> sort_rows(const KeyColumn& keys, std::int32_t* codes, std::int64_t* order, Job& job);

}  // namespace manyfit
