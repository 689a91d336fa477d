#include "layouts/keys/grouping.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {
namespace {

constexpr std::uint64_t kFirstBeyondAscii = 128;
constexpr std::uint64_t kFnvBasis = 0xcbf29ce484222325, kFnvPrime = 0x100000001b3;  // of the 64-bit FNV-1a hash

// Those that Python's str.strip() removes.
bool is_space(std::uint64_t c) { return (c >= '\t' && c <= '\r') || (c >= 0x1c && c <= ' '); }

std::uint64_t lower_case(std::uint64_t c) { return c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c; }

}  // namespace

void folded_hashes(const KeyColumn& keys, std::uint64_t* hashes, bool* is_ascii, Job& job) {
  job.for_ranges(keys.size, kKeysPerTask, [&](Index first, Index last) {
    std::vector<Label> labels(last - first);
    keys.read(first, last - first, labels.data());
    for (Index row = first; row < last; ++row) {
      const Label& label = labels[row - first];
      std::uint64_t begin = 0;
      std::uint64_t end = label.is_missing() ? 0 : label.length();
      while (begin < end && is_space(label.character(begin))) ++begin;
      while (begin < end && is_space(label.character(end - 1))) --end;
      std::uint64_t hash = kFnvBasis;
      std::uint64_t all_bits = 0;
      for (std::uint64_t i = begin; i < end; ++i) {
        all_bits |= label.character(i);
        hash = (hash ^ lower_case(label.character(i))) * kFnvPrime;
      }
      hashes[row] = hash;
      is_ascii[row] = !label.is_missing() && all_bits < kFirstBeyondAscii;
    }
  });
}

}  // namespace manyfit
