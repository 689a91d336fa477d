#include "layouts/keys/grouping.hpp"

namespace manyfit {
namespace {

void find_changes(const std::vector<KeyColumn>& keys, Index begin, Index end, std::vector<std::int64_t>& changes) {
  constexpr Index kBatch = 512;
  Label labels[kBatch + 1];
  std::int64_t found[kBatch];
  for (Index first = std::max<Index>(begin, 1); first < end; first += kBatch) {
    const Index count = std::min(kBatch, end - first);
    bool changed[kBatch] = {};
    for (const KeyColumn& column : keys) {
      column.read(first - 1, count + 1, labels);
      for (Index i = 0; i < count; ++i) changed[i] |= labels[i].differs(labels[i + 1]);
    }
    Index size = 0;
    for (Index i = 0; i < count; ++i) {
      found[size] = first + i;
      size += changed[i];
    }
    changes.insert(changes.end(), found, found + size);
  }
}

}  // namespace

std::optional<std::vector<std::int64_t>> run_starts(const std::vector<KeyColumn>& keys, Job& job) {
  constexpr Index kStep = 1 << 16;
  const Index rows = keys.front().size;
  std::vector<std::vector<std::int64_t>> parts(ceil_div(rows, kStep));
  std::atomic<Index> seen{0}, changes{0};
  const auto hopeless = [&] { return 3 * changes > 2 * seen; };
  std::atomic<bool> given_up{false};
  job.for_ranges(rows, kStep, [&](Index begin, Index end) {
    if (given_up) return;
    find_changes(keys, begin, end, parts[begin / kStep]);
    seen += end - begin;
    changes += std::ssize(parts[begin / kStep]);
    if (hopeless()) given_up = true;
  });
  if (given_up) return std::nullopt;
  std::vector<std::int64_t> starts(rows > 0 ? 1 : 0);
  starts.reserve(changes + 1);
  for (const auto& part : parts) starts.insert(starts.end(), part.begin(), part.end());
  return starts;
}

}  // namespace manyfit
