#include <map>
#include <stdexcept>

#include "layouts/keys/key_column.hpp"

namespace manyfit {
namespace {

using Chunk = ArrowColumn::Chunk;

template <class T>
T entry(const char* buffer, Index i) {
  return value_at<T>(buffer + i * static_cast<Index>(sizeof(T)));
}

// reader_of(chunk) gives a function from a place in the chunk's buffers to its label.
template <class ReaderOf>
KeyColumn chunked_keys(const ArrowColumn& column, ReaderOf reader_of) {
  KeyColumn keys = make_keys(column.size(), [&column, reader_of, chunk = column.chunks.data()](Index row) mutable {
    if (row < chunk->begin || row >= chunk->end) chunk = &column.chunk_of(row);
    return chunk->is_null(row) ? Label::missing() : reader_of(*chunk)(row + chunk->lead);
  });
  // Most stretches lie in one chunk with no nulls, where the loop can be tight.
  keys.mark_changes = [&column, reader_of, general = keys.mark_changes](Index begin, Index count, std::uint64_t* bits) {
    const Chunk& chunk = column.chunk_of(begin - 1);
    if (chunk.validity || begin + count > chunk.end) return general(begin, count, bits);
    mark_changes(reader_of(chunk), begin + chunk.lead, count, bits);
  };
  keys.read_offsets = [&column, reader_of, general = keys.read_offsets](Index begin, Index count, std::uint64_t base,
                                                                        std::int32_t* offsets) {
    const Chunk& chunk = column.chunk_of(begin);
    if (chunk.validity || begin + count > chunk.end) return general(begin, count, base, offsets);
    return read_offsets(reader_of(chunk), begin + chunk.lead, count, base, offsets);
  };
  return keys;
}

template <class Offset>
KeyColumn text_by_offsets(const ArrowColumn& column) {
  return chunked_keys(column, [](const Chunk& chunk) {
    const char *offsets = chunk.buffer(0), *text = chunk.buffer(1);
    return [offsets, text, last_safe_start = entry<Offset>(offsets, chunk.end + chunk.lead) - 16](Index i) {
      const Offset begin = entry<Offset>(offsets, i), size = entry<Offset>(offsets, i + 1) - begin;
      return begin <= last_safe_start ? Label::of_bytes_overreading(text + begin, size)
                                      : Label::of_bytes(text + begin, size);
    };
  });
}

// A view is a length, then up to 12 bytes padded with zeros, or else a prefix, a buffer and an offset.
KeyColumn text_by_views(const ArrowColumn& column) {
  return chunked_keys(column, [](const Chunk& chunk) {
    return [&chunk, views = chunk.buffer(0)](Index i) {
      const char* view = views + 16 * i;
      const auto size = entry<std::uint32_t>(view, 0);
      if (size <= 12) return Label::of_padded(value_at<std::uint64_t>(view + 4), entry<std::uint32_t>(view, 3), size);
      return Label::of_bytes(chunk.buffer(1 + entry<std::int32_t>(view, 2)) + entry<std::int32_t>(view, 3), size);
    };
  });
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

// Tells a dictionary by its memory, since the slices of a column are each exported with a description of their own.
std::vector<std::intptr_t> identity_of(const ArrowColumn& dictionary) {
  if (dictionary.chunks.empty()) return {};
  const Chunk& chunk = dictionary.chunks[0];
  std::vector<std::intptr_t> identity{chunk.lead, chunk.end, reinterpret_cast<std::intptr_t>(chunk.validity)};
  // The last buffer of views holds the sizes of the others, and is made for each export.
  const Index lasting = chunk.buffer_count - dictionary.format.starts_with('v');
  for (Index i = 0; i < lasting; ++i) identity.push_back(reinterpret_cast<std::intptr_t>(chunk.buffers[i]));
  return identity;
}

struct Dictionaries {
  std::map<std::vector<std::intptr_t>, std::vector<Label>> distinct;
  std::vector<const std::vector<Label>*> of_chunk;
};

KeyColumn dictionary_keys(const ArrowColumn& column) {
  auto dictionaries = std::make_shared<Dictionaries>();
  for (const Chunk& chunk : column.chunks) {
    const auto [entry, is_new] = dictionaries->distinct.try_emplace(identity_of(*chunk.dictionary));
    std::vector<Label>& labels = entry->second;
    if (is_new) {
      const KeyColumn entries = arrow_keys(*chunk.dictionary);
      labels.resize(entries.size);
      entries.read(0, entries.size, labels.data());
    }
    dictionaries->of_chunk.push_back(&labels);
  }
  return with_integer(column.format, [&]<class T>(T) {
    KeyColumn keys =
        chunked_keys(column, [all = dictionaries->of_chunk.data(), first = column.chunks.data()](const Chunk& chunk) {
          return [&labels = *all[&chunk - first], codes = chunk.buffer(0)](Index i) {
            return labels.at(entry<T>(codes, i));
          };
        });
    keys.memory = dictionaries;
    return keys;
  });
}

}  // namespace

KeyColumn arrow_keys(const ArrowColumn& column) {
  const std::string& format = column.format;
  if (column.chunks.empty()) return make_keys(0, [](Index) { return Label::missing(); });
  if (column.chunks[0].dictionary) return dictionary_keys(column);
  if (format == "u" || format == "z") return text_by_offsets<std::int32_t>(column);
  if (format == "U" || format == "Z") return text_by_offsets<std::int64_t>(column);
  if (format == "vu" || format == "vz") return text_by_views(column);
  if (column.is_boolean()) {
    return chunked_keys(column, [](const Chunk& chunk) {
      return [bits = chunk.buffer(0)](Index i) { return Label::of(std::int64_t{bit_at(bits, i)}); };
    });
  }
  const auto numbers = [&]<class T>(T) {
    return chunked_keys(column, [](const Chunk& chunk) {
      return [values = chunk.buffer(0)](Index i) { return Label::of_number(entry<T>(values, i)); };
    });
  };
  if (format == "g") return numbers(double{});
  if (format == "f") return numbers(float{});
  return with_integer(format, numbers);
}

}  // namespace manyfit
