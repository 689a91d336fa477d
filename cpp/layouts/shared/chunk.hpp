// The innermost loop of a ColumnStream: shifts and weights a few rows of its packets, and finds their gaps.
#pragma once

#include "runtime/prefetch.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {

// Packets in hand at once, so that a matrix product uses each entry of the design several times.
inline constexpr int kStreamPackets = kRegisters == 32 ? 4 : 3;

// The rows of all packets that the first-level cache holds, and the bits of one word of gaps.
inline constexpr Index kChunkRows = 64;

// Rows of all packets, as doubles, floats or signed bytes. Either the columns or the rows lie side by side.
struct ChunkSource {
  const char* data;
  Index stride, step, size;             // the bytes between rows, between columns, and of a value
  const std::int64_t* order = nullptr;  // if not null, row i lies at order[i]
  double gap_value = kNaN;              // of bytes

  MANYFIT_INLINE const char* row(Index i) const { return data + (order ? order[i] : i) * stride; }

  // Packet s in row i, with NaN for gaps.
  Vec at(Index i, int s) const;
};

// What a chunk adds to each packet.
struct ChunkSums {
  Vec square[kStreamPackets];
  VecBits value_bits[kStreamPackets];  // the union of the bits of the values
  VecBits present[kStreamPackets];     // bit i is set if row i is in use and has a value
};

// What the loop allows for. Where several kinds apply, they give the same bits.
enum class ChunkKind {
  kComplete,    // a NaN makes its lane's values and square NaN
  kEmptyLanes,  // the same, but among floats side by side it tells the lanes that hold nothing but NaN
  kGaps,        // the value in a gap is 0; a shift of NaN makes a lane of floats all gaps
  kWeighted,    // gaps, and weights too
};

// values[s][i] = roots[i] * (row i of packet s - shifts[s]). Only kWeighted reads the roots.
void centre_rows(ChunkKind kind, const ChunkSource& source, Index count, const Vec* shifts, const double* roots,
                 Vec* const* values, ChunkSums& sums, Prefetch& prefetch);

}  // namespace manyfit
