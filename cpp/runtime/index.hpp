// Sizes, offsets and scratch memory.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>

namespace manyfit {

using Index = std::ptrdiff_t;

inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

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
  explicit Buffer(Index size)
      : data_(static_cast<T*>(::operator new(sizeof(T) * static_cast<std::size_t>(size), kAlignment))) {
    static_assert(std::is_trivially_destructible_v<T>);
    std::uninitialized_default_construct_n(get(), size);
  }
  operator T*() const { return data_.get(); }
  T* get() const { return data_.get(); }

 private:
  static constexpr std::align_val_t kAlignment{64};
  struct Release {
    void operator()(T* data) const { ::operator delete(data, kAlignment); }
  };
  std::unique_ptr<T, Release> data_;
};

}  // namespace manyfit
