// Huge pages for large arrays. In pages of 4 KiB, first writing to an array can cost as much as the work done in it.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>
#include <memory>

namespace manyfit {

inline constexpr std::size_t kHugePageBytes = 2 << 20;

// Whether scratch memory of this size is worth rounding up to whole huge pages. The upper limit keeps the rounding from
// overflowing.
constexpr bool suits_huge_pages(std::size_t bytes) { return bytes >= kHugePageBytes / 2 && bytes <= PTRDIFF_MAX; }

constexpr std::size_t whole_huge_pages(std::size_t bytes) {
  return (bytes + kHugePageBytes - 1) / kHugePageBytes * kHugePageBytes;
}

// Asks for the whole huge pages that lie within the range. It is only advice, so a refusal is no error.
inline void advise_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] std::size_t bytes) {
#if defined(MADV_HUGEPAGE)
  if (bytes >= kHugePageBytes && std::align(kHugePageBytes, kHugePageBytes, memory, bytes)) {
    madvise(memory, bytes - bytes % kHugePageBytes, MADV_HUGEPAGE);
  }
#endif
}

}  // namespace manyfit
