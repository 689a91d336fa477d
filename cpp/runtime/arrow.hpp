// A column in Arrow's memory layout: chunks, each with its own buffers and perhaps a bitmap of nulls.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/element.hpp"

namespace manyfit {

inline bool bit_at(const void* bits, Index i) { return static_cast<const std::uint8_t*>(bits)[i / 8] >> i % 8 & 1; }

struct ArrowColumn {
  struct Chunk {
    Index begin, end;            // its rows in the column
    Index lead;                  // row + lead is the place in its buffers
    const void* validity;        // null if nothing is
    const void* const* buffers;  // those after the validity
    Index buffer_count;
    std::shared_ptr<ArrowColumn> dictionary;

    bool is_null(Index row) const { return validity && !bit_at(validity, row + lead); }
    const char* buffer(Index i) const { return static_cast<const char*>(buffers[i]); }
  };

  std::string format;         // as the Arrow C data interface spells it; of the indices if there is a dictionary
  std::vector<Chunk> chunks;  // none is empty

  Index size() const { return chunks.empty() ? 0 : chunks.back().end; }

  const Chunk& chunk_of(Index row) const {
    return *std::partition_point(chunks.begin(), chunks.end() - 1,
                                 [=](const Chunk& chunk) { return chunk.end <= row; });
  }

  // For integers and floats.
  std::optional<Element> element() const {
    const std::size_t at = format.size() == 1 ? std::string_view("csilCSIL efg").find(format[0]) : std::string::npos;
    if (at == std::string::npos) return std::nullopt;
    return Element{"iuf"[at / 4], 1 << at % 4};
  }

  bool is_boolean() const { return format == "b"; }

  // For 128-bit decimals, "d:precision,scale[,128]": the power of ten that the stored integers are over.
  std::optional<double> decimal_divisor() const {
    const auto commas = std::count(format.begin(), format.end(), ',');
    if (!format.starts_with("d:") || !(commas == 1 || format.ends_with(",128"))) return std::nullopt;
    return std::pow(10.0, std::stoi(format.substr(format.find(',') + 1)));
  }
};

}  // namespace manyfit
