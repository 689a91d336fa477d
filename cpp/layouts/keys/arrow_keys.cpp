#include <stdexcept>

#include "layouts/keys/key_column.hpp"

namespace manyfit {
namespace {

using Chunk = ArrowColumn::Chunk;

template <class T>
T entry(const char* buffer, Index i) {
  return value_at<T>(buffer + i * static_cast<Index>(sizeof(T)));
}

// label_in(chunk, place) gives the label of a value that is not null.
template <class LabelIn>
KeyColumn chunked_keys(const ArrowColumn& column, LabelIn label_in) {
  return make_keys(column.size(), [&column, label_in, chunk = column.chunks.data()](Index row) mutable {
    if (row < chunk->begin || row >= chunk->end) chunk = &column.chunk_of(row);
    return chunk->is_null(row) ? Label::missing() : label_in(*chunk, row + chunk->lead);
  });
}

template <class Offset>
Label text_by_offsets(const Chunk& chunk, Index i) {
  const Offset begin = entry<Offset>(chunk.buffer(0), i);
  return Label::of_bytes(chunk.buffer(1) + begin, entry<Offset>(chunk.buffer(0), i + 1) - begin);
}

// A view is a length, then up to 12 bytes padded with zeros, or else a prefix, a buffer and an offset.
Label text_by_views(const Chunk& chunk, Index i) {
  const char* view = chunk.buffer(0) + 16 * i;
  const auto size = entry<std::uint32_t>(view, 0);
  if (size <= 12) return Label::of_padded(value_at<std::uint64_t>(view + 4), entry<std::uint32_t>(view, 3), size);
  return Label::of_bytes(chunk.buffer(1 + entry<std::int32_t>(view, 2)) + entry<std::int32_t>(view, 3), size);
}

// Calls body(T{}) with the integer type that a format stores, dates and times included.
template <class Body>
KeyColumn with_integer(const std::string& format, Body body) {
  const bool narrow_time = format == "tdD" || format == "tts" || format == "ttm";
  switch (format[0] == 't' && format[1] != 'i' ? (narrow_time ? 'i' : 'l') : format.size() == 1 ? format[0] : 0) {
    case 'c':
      return body(std::int8_t{});
    case 'C':
      return body(std::uint8_t{});
    case 's':
      return body(std::int16_t{});
    case 'S':
      return body(std::uint16_t{});
    case 'i':
      return body(std::int32_t{});
    case 'I':
      return body(std::uint32_t{});
    case 'l':
      return body(std::int64_t{});
    case 'L':
      return body(std::uint64_t{});
  }
  throw std::invalid_argument("keys of Arrow format '" + format + "' cannot be read in place");
}

KeyColumn dictionary_keys(const ArrowColumn& column) {
  auto dictionaries = std::make_shared<std::vector<std::vector<Label>>>();
  for (const Chunk& chunk : column.chunks) {
    const KeyColumn entries = arrow_keys(*chunk.dictionary);
    entries.read(0, entries.size, dictionaries->emplace_back(entries.size).data());
  }
  return with_integer(column.format, [&]<class T>(T) {
    KeyColumn keys = chunked_keys(
        column, [labels = dictionaries->data(), first = column.chunks.data()](const Chunk& chunk, Index i) {
          return labels[&chunk - first].at(entry<T>(chunk.buffer(0), i));
        });
    keys.memory = dictionaries;
    return keys;
  });
}

}  // namespace

KeyColumn arrow_keys(const ArrowColumn& column) {
  const std::string& format = column.format;
  const auto from = [&]<auto Read>() {
    return chunked_keys(column, [](const Chunk& chunk, Index i) { return Read(chunk, i); });
  };
  if (column.chunks.empty()) return make_keys(0, [](Index) { return Label::missing(); });
  if (column.chunks[0].dictionary) return dictionary_keys(column);
  if (format == "u" || format == "z") return from.operator()<text_by_offsets<std::int32_t>>();
  if (format == "U" || format == "Z") return from.operator()<text_by_offsets<std::int64_t>>();
  if (format == "vu" || format == "vz") return from.operator()<text_by_views>();
  if (column.is_boolean()) {
    return chunked_keys(
        column, [](const Chunk& chunk, Index i) { return Label::of(std::int64_t{bit_at(chunk.buffer(0), i)}); });
  }
  const auto numbers = [&]<class T>(T) {
    return chunked_keys(column,
                        [](const Chunk& chunk, Index i) { return Label::of_number(entry<T>(chunk.buffer(0), i)); });
  };
  if (format == "g") return numbers(double{});
  if (format == "f") return numbers(float{});
  return with_integer(format, numbers);
}

}  // namespace manyfit
