// Sizes, offsets and scratch memory.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>

#include "runtime/pages.hpp"

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#endif

namespace manyfit {

using Index = std::ptrdiff_t;

inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

inline constexpr Index kLineBytes = 64;  // of the cache

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }

// a / b for a, b >= 0. Many processors divide 32-bit numbers several times faster.
constexpr Index quotient(Index a, Index b) {
  return (a | b) >> 32 ? a / b : static_cast<std::uint32_t>(a) / static_cast<std::uint32_t>(b);
}

// Memory that reads as a pointer, uninitialised if T is trivial. It starts on a cache line, so that no
// library routine can take another path, and round otherwise, by the luck of an address.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) {
    static_assert(std::is_trivially_destructible_v<T>);
    // Aligned by hand: the allocator's own aligned path is slow enough to show in the time of a small fit.
    const std::size_t bytes = sizeof(T) * static_cast<std::size_t>(size);
    const bool huge = suits_huge_pages(bytes);
    const std::size_t alignment = huge ? kHugePageBytes : std::size_t{kLineBytes};
    std::size_t space = (huge ? whole_huge_pages(bytes) : bytes) + alignment;
    void* const block = ::operator new(space);
    void* start = block;
    data_ = {static_cast<T*>(std::align(alignment, bytes, start, space)), Release{block}};
    if (huge) advise_huge_pages(start, whole_huge_pages(bytes));
#if defined(__SANITIZE_ADDRESS__)
    __asan_poison_memory_region(static_cast<char*>(start) + bytes, space - bytes);
#endif
    std::uninitialized_default_construct_n(get(), size);
  }
  operator T*() const { return data_.get(); }
  T* get() const { return data_.get(); }

 private:
  struct Release {
    void* block;
    void operator()(T*) const { ::operator delete(block); }
  };
  std::unique_ptr<T, Release> data_{nullptr, Release{nullptr}};
};

}  // namespace manyfit
