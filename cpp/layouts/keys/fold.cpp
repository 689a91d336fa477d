#include <bit>
#include <mutex>
#include <set>

#include "layouts/keys/grouping.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {
namespace {

// The code point of UTF-8 that starts at `at`, which it moves past that.
std::uint64_t next_in_utf8(const Label& label, std::uint64_t& at) {
  const auto lead = static_cast<std::uint8_t>(label.character(at++));
  const int bytes = std::countl_one(lead);  // 0 for ASCII
  std::uint64_t point = lead & (0x7f >> bytes);
  for (int i = 1; i < bytes && at < label.length(); ++i) point = point << 6 | (label.character(at++) & 0x3f);
  return point;
}

// Most labels are short and in ASCII, whose steps are always known.
std::uint64_t hash_of_ascii(const Label& label, const FoldStep* steps) {
  std::uint64_t hash = 0;
  auto text = label.words();
  for (std::uint64_t left = label.length(); left > 0; --left, text <<= 8) {
    const FoldStep step = steps[static_cast<std::uint8_t>(text >> 120)];
    hash = hash * step.times + step.plus;
  }
  return hash;
}

}  // namespace

std::vector<std::int64_t> folded_hashes(const KeyColumn& keys, bool is_utf8, const FoldStep* steps,
                                        std::uint64_t* hashes, Job& job) {
  std::set<std::int64_t> unknown;
  std::mutex mutex;
  job.for_ranges(keys.size, kKeysPerTask, [&](Index first, Index last) {
    std::vector<Label> labels(last - first);
    keys.read(first, last - first, labels.data());
    std::vector<bool> is_noted(kCodePoints);
    for (Index row = first; row < last; ++row) {
      const Label& label = labels[row - first];
      if (label.is_short_ascii()) {
        hashes[row] = hash_of_ascii(label, steps);
        continue;
      }
      const std::uint64_t length = label.is_missing() ? 0 : label.length();
      std::uint64_t hash = 0;
      for (std::uint64_t at = 0; at < length;) {
        const std::uint64_t read = is_utf8 ? next_in_utf8(label, at) : label.character(at++);
        const std::uint64_t point = std::min<std::uint64_t>(read, kCodePoints - 1);
        if (steps[point].times == 0 && !is_noted[point]) {
          is_noted[point] = true;
          const std::lock_guard lock(mutex);
          unknown.insert(static_cast<std::int64_t>(point));
        }
        hash = hash * steps[point].times + steps[point].plus;
      }
      hashes[row] = hash;
    }
  });
  return {unknown.begin(), unknown.end()};
}

}  // namespace manyfit
