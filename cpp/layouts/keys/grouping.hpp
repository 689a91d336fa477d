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

// For text keys. Writes a hash of each that ignores the case of ASCII letters and outer ASCII spaces, and whether it is
// all ASCII. The hash of any other key means nothing.
void folded_hashes(const KeyColumn& keys, std::uint64_t* hashes, bool* is_ascii, Job& job);

// A stable counting sort: `order` (rows,) lists the rows by code, and `counts` (groups,) says how many have
// each.
void partition(const std::int32_t* codes, Index rows, Index groups, std::int64_t* order, std::int64_t* counts,
               Job& job);

}  // namespace manyfit
