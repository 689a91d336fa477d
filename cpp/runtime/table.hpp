// Large arrays that are read at random, where missing the TLB costs as much as missing the cache.
#pragma once

#include <sys/mman.h>

#include <new>
#include <vector>

#include "runtime/index.hpp"

namespace manyfit {

template <class T>
struct HugePageAllocator {
  using value_type = T;
  static constexpr std::size_t kPage = 2 << 20;

  HugePageAllocator() = default;
  template <class U>
  HugePageAllocator(const HugePageAllocator<U>&) {}
  bool operator==(const HugePageAllocator&) const = default;

  T* allocate(std::size_t count) {
    if (!is_large(count)) return std::allocator<T>{}.allocate(count);
    const std::size_t bytes = (count * sizeof(T) + kPage - 1) / kPage * kPage;
    void* memory = ::operator new(bytes, std::align_val_t{kPage});
#if defined(MADV_HUGEPAGE)
    madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return static_cast<T*>(memory);
  }

  void deallocate(T* memory, std::size_t count) {
    if (is_large(count)) {
      ::operator delete(memory, std::align_val_t{kPage});
    } else {
      std::allocator<T>{}.deallocate(memory, count);
    }
  }

 private:
  static bool is_large(std::size_t count) { return count * sizeof(T) >= kPage / 2; }
};

template <class T>
using Table = std::vector<T, HugePageAllocator<T>>;

}  // namespace manyfit
