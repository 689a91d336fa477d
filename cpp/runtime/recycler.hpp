// Memory for large results. The system clears every fresh page, which can cost a fifth of a batch's time, and whether
// malloc hands a freed result back to the system depends on what else lies in its heap. So a few are kept for reuse.
#pragma once

#include <cstdlib>
#include <vector>

#include "runtime/index.hpp"
#include "runtime/pages.hpp"

namespace manyfit {

// Like malloc and its kin, except that `release` is told the size. Not thread-safe.
class Recycler {
 public:
  // Smaller blocks are left to malloc.
  static constexpr std::size_t kLeastBytes = kHugePageBytes;

  Recycler() { kept_.reserve(kMostKeptBytes / kLeastBytes); }

  void* allocate(std::size_t bytes) noexcept {
    if (bytes < kLeastBytes) return std::malloc(bytes);
    const std::size_t capacity = capacity_for(bytes);
    void* memory = nullptr;
    if (const auto found = std::ranges::find(kept_, capacity, &Block::capacity); found != kept_.end()) {
      memory = take(found);
    } else if (posix_memalign(&memory, kHugePageBytes, capacity) != 0) {
      return nullptr;
    }
    advise_huge_pages(memory, bytes);
    return memory;
  }

  static void* zeros(std::size_t count, std::size_t size) noexcept {
    return std::calloc(capacity_for(count * size), 1);
  }

  static void* resize(void* memory, std::size_t bytes) noexcept { return std::realloc(memory, capacity_for(bytes)); }

  void release(void* memory, std::size_t bytes) noexcept {
    if (bytes < kLeastBytes || bytes > kLargestKeptBlock) return std::free(memory);
    const std::size_t capacity = capacity_for(bytes);
    while (kept_bytes_ + capacity > kMostKeptBytes) std::free(take(kept_.begin()));
    kept_.push_back({memory, capacity});
    kept_bytes_ += capacity;
  }

 private:
  // The largest block that glibc's malloc would keep too, and room for the results of a million small fits.
  static constexpr std::size_t kLargestKeptBlock = 32 << 20, kMostKeptBytes = 128 << 20;

  struct Block {
    void* memory;
    std::size_t capacity;
  };

  // Whole huge pages, so that results of about the same size can share a block. The excess is never written,
  // so it takes address space alone.
  static std::size_t capacity_for(std::size_t bytes) { return bytes < kLeastBytes ? bytes : whole_huge_pages(bytes); }

  void* take(std::vector<Block>::iterator place) {
    const Block block = *place;
    kept_.erase(place);
    kept_bytes_ -= block.capacity;
    return block.memory;
  }

  std::vector<Block> kept_;  // oldest first
  std::size_t kept_bytes_ = 0;
};

}  // namespace manyfit
