// The innermost loop of a ColumnStream: shifts and weights a few rows of its packets, and finds their gaps.
#pragma once

#include "runtime/prefetch.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {

// Packets in hand at once, so that a matrix product uses each entry of the design several times.
inline constexpr int kStreamPackets = kRegisters == 32 ? 4 : 3;

// The rows of all packets that the first-level cache holds, and the bits of one word of gaps.
inline constexpr Index kChunkRows = 64;

// Rows in which the values of all packets lie side by side, as doubles, floats or signed bytes.
struct ChunkSource {
  const char* data;
  Index stride, size;                   // the bytes between rows, and of a value
  const std::int64_t* order = nullptr;  // if not null, row i lies at order[i]
  double gap_value = kNaN;              // of bytes

  MANYFIT_INLINE const char* row(Index i) const { return data + (order ? order[i] : i) * stride; }

  template <class T>
  MANYFIT_INLINE static Vec packet_in(const char* row, int s) {
    if constexpr (sizeof(T) == 1) {
      return load_bytes(row + s * kLanes);
    } else {
      return load<T>(row + s * kLanes * sizeof(T));
    }
  }

  // Packet s in row i, with NaN for gaps.
  Vec at(Index i, int s) const {
    if (size == 8) return packet_in<double>(row(i), s);
    if (size == 4) return packet_in<float>(row(i), s);
    const Vec value = packet_in<std::int8_t>(row(i), s);
    return select(value == gap_value, splat(kNaN), value);
  }
};

// What a chunk adds to each packet.
struct ChunkSums {
  Vec square[kStreamPackets];
  VecBits value_bits[kStreamPackets];  // the union of the bits of the values
  VecBits present[kStreamPackets];     // bit i is set if row i is in use and has a value
  std::uint64_t used;                  // bit i is set if row i is in use
};

// What the loop allows for. Where several kinds apply, they give the same bits.
enum class ChunkKind {
  kComplete,    // a NaN makes its lane's values and square NaN
  kEmptyLanes,  // the same, but it tells the lanes that hold nothing but NaN
  kGaps,        // the value in a gap is 0; a shift of NaN makes a lane of floats all gaps
  kWeighted,    // gaps, and weights too
};

// values[s][i] = roots[i] * (row i of packet s - shifts[s]).
template <class T, ChunkKind Kind>
void centre_rows(const ChunkSource& from, Index count, const Vec* shifts, const double* roots, Vec* const* values,
                 ChunkSums& sums, Prefetch& prefetch) {
  constexpr int S = kStreamPackets;
  const std::intptr_t *lines = prefetch.take(count), *more_lines = prefetch.take(count);
  constexpr bool kFindsGaps = Kind == ChunkKind::kGaps || Kind == ChunkKind::kWeighted;
  const ChunkSource source = from;  // a copy, which the stores cannot change
  Vec square[S] = {}, shift[S], *to[S];
  VecBits value_bits[S] = {}, present_bits[S] = {}, common_bits[S], bit = VecBits{} + 1;
  std::uint64_t used = Kind == ChunkKind::kWeighted ? 0 : ~std::uint64_t{0} >> (kChunkRows - count);
  MANYFIT_UNROLL
  for (int s = 0; s < S; ++s) {
    shift[s] = shifts[s];
    to[s] = values[s];
    common_bits[s] = ~VecBits{};
  }
  for (Index i = 0; i < count; ++i, bit += bit) {
    prefetch_line(lines[i]);
    prefetch_line(more_lines[i]);
    if constexpr (Kind == ChunkKind::kWeighted) {
      if (roots[i] == 0) {
        for (int s = 0; s < S; ++s) to[s][i] = Vec{};
        continue;
      }
      used |= std::uint64_t{1} << i;
    }
    const char* row = source.row(i);
    const Vec root = splat(Kind == ChunkKind::kWeighted ? roots[i] : 1);
    MANYFIT_UNROLL
    for (int s = 0; s < S; ++s) {
      const Vec given = ChunkSource::packet_in<T>(row, s);
      Vec value = given - shift[s];
      if constexpr (Kind == ChunkKind::kEmptyLanes) common_bits[s] &= to_bits(given);
      if constexpr (kFindsGaps) {
        const auto present = (VecBits)(sizeof(T) == 1 ? given != source.gap_value : value == value);
        value = from_bits(to_bits(value) & present);
        present_bits[s] |= present & bit;
      }
      if constexpr (Kind == ChunkKind::kWeighted) value *= root;
      to[s][i] = value;
      square[s] = mul_add(value, value, square[s]);
      // The square of a difference of floats cannot underflow, so their sum tells as much as their bits.
      if constexpr (sizeof(T) == 8 || Kind == ChunkKind::kWeighted) value_bits[s] |= to_bits(value);
    }
  }
  sums.used = used;
  MANYFIT_UNROLL
  for (int s = 0; s < S; ++s) {
    sums.square[s] = square[s];
    sums.value_bits[s] = value_bits[s] | to_bits(square[s]);
    sums.present[s] = kFindsGaps ? present_bits[s] : VecBits{} + used;
    // What several numbers have in common is the bits of a NaN only if each is one.
    const Vec common = from_bits(common_bits[s]);
    if constexpr (Kind == ChunkKind::kEmptyLanes) sums.present[s] &= (VecBits)(common == common);
  }
}

// The loop for values of `size` bytes.
template <ChunkKind Kind>
auto centring_loop(Index size) {
  return size == 8 ? centre_rows<double, Kind> : size == 4 ? centre_rows<float, Kind> : centre_rows<std::int8_t, Kind>;
}

}  // namespace manyfit
