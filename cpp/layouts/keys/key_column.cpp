#include "layouts/keys/key_column.hpp"

#include <stdexcept>

#include "runtime/tuning.hpp"

namespace manyfit {
namespace {

// NumPy pads text with zeros.
template <class Character>
std::uint64_t text_length(const char* text, Index item_size) {
  Index end = item_size;
  while (end >= 8 && value_at<std::uint64_t>(text + end - 8) == 0) end -= 8;
  while (end > 0 && value_at<Character>(text + end - sizeof(Character)) == 0) end -= sizeof(Character);
  return end / sizeof(Character);
}

}  // namespace

KeyColumn strided_keys(const char* data, Index size, Index stride, char kind, Index item_size) {
  const auto column = [=](auto label_at) {
    return make_keys(size, [=](Index row) { return label_at(data + row * stride); });
  };
  const auto numbers = [&]<class T>(T) {
    return column([](const char* at) { return Label::of_number(value_at<T>(at)); });
  };
  const auto integers = [&]<class T>(T) { return kind == 'i' ? numbers(T{}) : numbers(std::make_unsigned_t<T>{}); };
  switch (kind) {
    case 'b':
      return column([](const char* at) { return Label::of(std::int64_t{*at != 0}); });
    case 'i':
    case 'u':
      if (item_size == 8) return integers(std::int64_t{});
      if (item_size == 4) return integers(std::int32_t{});
      return item_size == 2 ? integers(std::int16_t{}) : integers(std::int8_t{});
    case 'f':
      if (item_size == 8) return numbers(double{});
      if (item_size == 4) return numbers(float{});
      break;
    case 'M':
    case 'm':
      return column([](const char* at) {
        const auto ticks = value_at<std::int64_t>(at);
        return ticks == std::numeric_limits<std::int64_t>::min() ? Label::missing() : Label::of(ticks);
      });
    case 'S':
      return column([=](const char* at) { return Label::of_bytes(at, text_length<char>(at, item_size)); });
    case 'U':
      return column([=](const char* at) { return Label::of_code_points(at, text_length<char32_t>(at, item_size)); });
  }
  throw std::invalid_argument("this type of key cannot be read in place");
}

KeyColumn masked_keys(KeyColumn keys, const bool* mask) {
  return make_keys(keys.size, [inner = std::make_shared<KeyColumn>(keys), mask](Index row) {
    return mask[row] ? Label::missing() : label_of(*inner, row);
  });
}

KeyColumn selected_keys(const KeyColumn& keys, const std::int64_t* rows, Index size, Job& job) {
  const auto labels = std::make_shared<Buffer<Label>>(size);
  job.for_ranges(size, kKeysPerTask,
                 [&](Index begin, Index end) { keys.read_at(rows + begin, end - begin, *labels + begin); });
  KeyColumn selected = make_keys(size, [first = labels->get()](Index i) { return first[i]; });
  selected.memory = labels;
  return selected;
}

}  // namespace manyfit
