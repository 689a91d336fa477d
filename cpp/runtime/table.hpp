// Growable arrays, in huge pages once they are large: read at random, they would miss the TLB as often as the cache.
#pragma once

#include <new>
#include <vector>

#include "runtime/index.hpp"
#include "runtime/pages.hpp"

namespace manyfit {

template <class T>
struct HugePageAllocator {
  using value_type = T;

  HugePageAllocator() = default;
  template <class U>
  HugePageAllocator(const HugePageAllocator<U>&) {}
  bool operator==(const HugePageAllocator&) const = default;

  T* allocate(std::size_t count) {
    if (!is_large(count)) return std::allocator<T>{}.allocate(count);
    const std::size_t bytes = whole_huge_pages(count * sizeof(T));
    void* memory = ::operator new(bytes, std::align_val_t{kHugePageBytes});
    advise_huge_pages(memory, bytes);
    return static_cast<T*>(memory);
  }

  void deallocate(T* memory, std::size_t count) {
    if (is_large(count)) {
      ::operator delete(memory, std::align_val_t{kHugePageBytes});
    } else {
      std::allocator<T>{}.deallocate(memory, count);
    }
  }

 private:
  static bool is_large(std::size_t count) { return suits_huge_pages(count * sizeof(T)); }
};

template <class T>
using Table = std::vector<T, HugePageAllocator<T>>;

}  // namespace manyfit
