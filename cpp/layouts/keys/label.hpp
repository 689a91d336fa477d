// Group keys of any type in one form that is quick to compare, hash and sort.
#pragma once

#include <bit>
#include <cstring>
#include <string_view>

#include "runtime/element.hpp"

namespace manyfit {

// A number, or text of up to 15 bytes, is held whole, such that the two words sort as the keys do. Longer
// text is held by address. The lowest byte tells which: the length of short text (0 for a number), or a tag.
struct Label {
  std::uint64_t high, low;

  static constexpr std::uint64_t kBytes = 0xfd, kCodePoints = 0xfe, kMissing = 0xff;
  static_assert(std::endian::native == std::endian::little);

  static Label missing() { return {~std::uint64_t{0}, ~std::uint64_t{0}}; }
  static Label of(std::uint64_t value) { return {value, 0}; }
  static Label of(std::int64_t value) { return {static_cast<std::uint64_t>(value) ^ kSign, 0}; }
  static Label of(double value) {
    if (value != value) return missing();
    const auto bits = std::bit_cast<std::uint64_t>(value + 0.0);  // -0 is 0
    return {bits & kSign ? ~bits : bits | kSign, 0};
  }

  template <class T>
  static Label of_number(T value) {
    using Integer = std::conditional_t<std::is_same_v<T, std::uint64_t>, std::uint64_t, std::int64_t>;
    return of(static_cast<std::conditional_t<std::is_integral_v<T>, Integer, double>>(value));
  }

  // Short text as two words in memory order, with zeros past its end.
  static Label of_padded(std::uint64_t first, std::uint64_t second, std::uint64_t size) {
    return {__builtin_bswap64(first), __builtin_bswap64(second) | size};
  }

  // Text with 16 readable bytes from its start, which spares the branches on its length.
  static Label of_bytes_overreading(const char* text, std::uint64_t size) {
    if (size > 15) return by_address(text, size, kBytes);
    static constexpr char kOnesThenZeros[32] = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff";
    const auto masked = [&](int at) {
      return word<std::uint64_t>(text + at) & word<std::uint64_t>(kOnesThenZeros + 16 - size + at);
    };
    return of_padded(masked(0), masked(8), size);
  }

  static Label of_bytes(const char* text, std::uint64_t size) {
    if (size > 15) return by_address(text, size, kBytes);
    std::uint64_t first = 0, second = 0;
    if (size >= 8) {
      first = word<std::uint64_t>(text);
      second = word<std::uint64_t>(text + size - 8) >> 8 >> (8 * (15 - size));
    } else if (size >= 4) {
      first = word<std::uint32_t>(text) | word<std::uint32_t>(text + size - 4) << (8 * (size - 4));
    } else {
      for (std::uint64_t i = 0; i < size; ++i) first |= word<std::uint8_t>(text + i) << (8 * i);
    }
    return of_padded(first, second, size);
  }

  // `size` characters of four bytes each.
  static Label of_code_points(const char* text, std::uint64_t size) {
    if (size <= 15) {
      std::uint64_t words[2] = {0, size}, all = 0;
      for (std::uint64_t i = 0; i < size; ++i) {
        const std::uint64_t point = word<std::uint32_t>(text + 4 * i);
        all |= point;
        (i < 8 ? words[0] : words[1]) |= point << (56 - 8 * (i % 8));
      }
      if (all < 256) return {words[0], words[1]};
    }
    return by_address(text, 4 * size, kCodePoints);
  }

  unsigned __int128 words() const { return static_cast<unsigned __int128>(high) << 64 | low; }

  // With no branch on the outcome, which would be unpredictable.
  bool differs(const Label& other) const {
    if (is_long() && low == other.low) return bytes() != other.bytes();
    return ((high ^ other.high) | (low ^ other.low)) != 0;
  }

  // Missing keys come last.
  bool operator<(const Label& other) const {
    if (!is_long() && !other.is_long()) return words() < other.words();
    return precedes_as_text(other);
  }

  __attribute__((noinline)) bool precedes_as_text(const Label& other) const {
    if (is_missing() || other.is_missing()) return !is_missing();
    if (tag() == kBytes && other.tag() == kBytes) return bytes() < other.bytes();
    for (std::uint64_t i = 0; i < std::min(length(), other.length()); ++i) {
      if (character(i) != other.character(i)) return character(i) < other.character(i);
    }
    return length() < other.length();
  }

  bool is_number() const { return low == 0; }  // or the empty text
  bool is_missing() const { return tag() == kMissing; }

  // Of text. Arrow's characters are the bytes of UTF-8.
  std::uint64_t length() const { return !is_long() ? tag() : tag() == kBytes ? low >> 8 : low >> 10; }
  std::uint64_t character(std::uint64_t i) const {
    if (!is_long()) return (i < 8 ? high : low) >> (56 - 8 * (i % 8)) & 0xff;
    return tag() == kBytes ? word<std::uint8_t>(bytes().data() + i) : word<std::uint32_t>(bytes().data() + 4 * i);
  }

  // Of text. The tags of long text and of a missing key have their high bit set.
  bool is_short_ascii() const { return ((high | low) & 0x8080808080808080) == 0; }

  std::uint64_t hash() const {
    std::uint64_t state = is_long() ? std::hash<std::string_view>{}(bytes()) : high;
    state = (state ^ state >> 32) * kGolden + low;
    return (state ^ state >> 29) * kGolden;
  }

 private:
  static constexpr std::uint64_t kSign = std::uint64_t{1} << 63, kGolden = 0x9e3779b97f4a7c15;

  template <class T>
  static std::uint64_t word(const char* at) {
    return value_at<T>(at);
  }
  static Label by_address(const char* text, std::uint64_t size, std::uint64_t tag) {
    return {reinterpret_cast<std::uintptr_t>(text), size << 8 | tag};
  }

  std::uint64_t tag() const { return low & 0xff; }
  bool is_long() const { return tag() - kBytes < 2; }
  std::string_view bytes() const { return {reinterpret_cast<const char*>(high), low >> 8}; }
};

}  // namespace manyfit
