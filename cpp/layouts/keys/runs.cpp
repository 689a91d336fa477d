#include "layouts/keys/grouping.hpp"

namespace manyfit {
namespace {

void find_changes(const std::vector<KeyColumn>& keys, Index begin, Index end, std::vector<std::int64_t>& changes) {
  constexpr Index kRowsAtOnce = 4096;
  for (Index first = std::max<Index>(begin, 1); first < end; first += kRowsAtOnce) {
    std::uint64_t bits[kRowsAtOnce / 64] = {};
    for (const KeyColumn& column : keys) column.mark_changes(first, std::min(kRowsAtOnce, end - first), bits);
    for (Index word = 0; word < kRowsAtOnce / 64; ++word) {
      for (; bits[word] != 0; bits[word] &= bits[word] - 1)
        changes.push_back(first + 64 * word + std::countr_zero(bits[word]));
    }
  }
}

}  // namespace

std::optional<std::vector<std::int64_t>> run_starts(const std::vector<KeyColumn>& keys, Job& job) {
  constexpr Index kRowsPerTask = 1 << 16;
  const Index rows = keys.front().size;
  std::vector<std::vector<std::int64_t>> parts(ceil_div(rows, kRowsPerTask));
  std::atomic<Index> seen{0}, changes{0};
  const auto runs_too_short = [&] { return 3 * changes > 2 * seen; };
  std::atomic<bool> given_up{false};
  job.for_ranges(rows, kRowsPerTask, [&](Index begin, Index end) {
    if (given_up) return;
    find_changes(keys, begin, end, parts[begin / kRowsPerTask]);
    seen += end - begin;
    changes += std::ssize(parts[begin / kRowsPerTask]);
    if (runs_too_short()) given_up = true;
  });
  if (given_up) return std::nullopt;
  std::vector<std::int64_t> starts(rows > 0 ? 1 : 0);
  starts.reserve(changes + 1);
  for (const auto& part : parts) starts.insert(starts.end(), part.begin(), part.end());
  return starts;
}

}  // namespace manyfit
