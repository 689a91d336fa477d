// The element types of input arrays, each read as a double from any address.
#pragma once

#include <bit>
#include <cmath>
#include <cstring>

#include "runtime/index.hpp"

namespace manyfit {

struct Element {
  char kind = 'f';  // as NumPy's: b, i, u or f
  int size = 8;
  bool swapped = false;  // not in the machine's byte order

  bool is_double() const { return kind == 'f' && size == 8 && !swapped; }
  bool is_float() const { return kind == 'f' && size == 4 && !swapped; }
};

struct Half {
  std::uint16_t bits;
  explicit operator double() const {
    const std::uint64_t magnitude = bits & 0x7fff;
    double value = magnitude < 0x400 ? static_cast<double>(magnitude) * 0x1p-24
                                     : std::bit_cast<double>((magnitude << 42) + (std::uint64_t{1008} << 52));
    if (magnitude >= 0x7c00) value = magnitude == 0x7c00 ? kInfinity : kNaN;
    return bits >> 15 ? -value : value;
  }
};

struct Boolean {
  std::uint8_t byte;
  explicit operator double() const { return byte != 0; }
};

template <class T>
T value_at(const char* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

template <class T, bool Swapped = false>
struct ElementReader {
  double operator()(const char* at) const {
    char bytes[sizeof(T)];
    std::memcpy(bytes, at, sizeof(T));
    if constexpr (Swapped) std::reverse(bytes, bytes + sizeof(T));
    return static_cast<double>(value_at<T>(bytes));
  }
};

namespace detail {

template <bool Swapped, class Body>
auto with_reader_of_order(Element e, Body&& body) {
  const auto integer = [&]<class T>(T) {
    return e.kind == 'i' ? body(ElementReader<T, Swapped>{}) : body(ElementReader<std::make_unsigned_t<T>, Swapped>{});
  };
  if (e.kind == 'b') return body(ElementReader<Boolean>{});
  if (e.kind == 'f') {
    if (e.size == 8) return body(ElementReader<double, Swapped>{});
    if (e.size == 4) return body(ElementReader<float, Swapped>{});
    return e.size == 2 ? body(ElementReader<Half, Swapped>{}) : body(ElementReader<long double, Swapped>{});
  }
  if (e.size == 8) return integer(std::int64_t{});
  if (e.size == 4) return integer(std::int32_t{});
  return e.size == 2 ? integer(std::int16_t{}) : integer(std::int8_t{});
}

}  // namespace detail

// Calls body(read), where read(address) gives a double. Native types are inlined; swapped ones, which are
// rare, share one instance of the body.
template <class Body>
void with_reader(Element e, Body&& body) {
  if (!e.swapped) return detail::with_reader_of_order<false>(e, body);
  using Read = double (*)(const char*);
  body(detail::with_reader_of_order<true>(
      e, []<class Reader>(Reader) -> Read { return [](const char* at) { return Reader{}(at); }; }));
}

}  // namespace manyfit
