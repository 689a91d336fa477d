// Huge pages for large arrays. In pages of 4 KiB, first writing to an array can cost as much as the work done in it.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <memory>

namespace manyfit {

inline constexpr std::size_t kHugePageBytes = 2 << 20;

// Asks for the whole huge pages that lie within the range. It is only advice, so a refusal is no error.
inline void advise_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] std::size_t bytes) {
#if defined(MADV_HUGEPAGE)
  if (bytes >= kHugePageBytes && std::align(kHugePageBytes, kHugePageBytes, memory, bytes)) {
    madvise(memory, bytes - bytes % kHugePageBytes, MADV_HUGEPAGE);
  }
#endif
}

}  // namespace manyfit
