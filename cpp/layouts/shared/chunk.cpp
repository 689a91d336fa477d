#include "layouts/shared/chunk.hpp"

#include "runtime/element.hpp"

namespace manyfit {
namespace {

template <class T>
MANYFIT_INLINE Vec load_run(const char* from) {
  if constexpr (sizeof(T) == 1) {
    return load_bytes(from);
  } else {
    return load<T>(from);
  }
}

template <class T>
MANYFIT_INLINE Vec load_apart(const char* from, Index step) {
  return per_lane<Vec>([&](int l) { return static_cast<double>(value_at<T>(from + l * step)); });
}

// The running sums of the loop, which stay in registers.
template <class T, ChunkKind Kind>
class ChunkCentring {
 public:
  static constexpr int S = kStreamPackets;

  MANYFIT_INLINE ChunkCentring(double gap_value, const Vec* shifts, const double* roots, Vec* const* values)
      : gap_value_(gap_value), roots_(roots) {
    MANYFIT_UNROLL
    for (int s = 0; s < S; ++s) {
      shift_[s] = shifts[s];
      to_[s] = values[s];
      common_bits_[s] = ~VecBits{};
    }
  }

  // Row i of packet s. Only bit i of `bit` is set.
  MANYFIT_INLINE void add(Index i, int s, Vec given, VecBits bit) {
    Vec value = given - shift_[s];
    if constexpr (Kind == ChunkKind::kEmptyLanes) common_bits_[s] &= to_bits(given);
    if constexpr (kFindsGaps) {
      auto present = (VecBits)(sizeof(T) == 1 ? given != gap_value_ : value == value);
      if constexpr (Kind == ChunkKind::kWeighted) {
        present &= (VecBits)(splat(roots_[i]) > 0.0);
        value *= roots_[i];
      }
      value = from_bits(to_bits(value) & present);
      present_bits_[s] |= present & bit;
    }
    to_[s][i] = value;
    square_[s] = mul_add(value, value, square_[s]);
    // The square of a difference of floats cannot underflow, so their sum tells as much as their bits.
    if constexpr (sizeof(T) == 8 || Kind == ChunkKind::kWeighted) value_bits_[s] |= to_bits(value);
  }

  MANYFIT_INLINE void finish(Index count, ChunkSums& sums) const {
    MANYFIT_UNROLL
    for (int s = 0; s < S; ++s) {
      sums.square[s] = square_[s];
      sums.value_bits[s] = value_bits_[s] | to_bits(square_[s]);
      sums.present[s] = kFindsGaps ? present_bits_[s] : ~VecBits{} >> (kChunkRows - count);
      // What several numbers have in common is the bits of a NaN only if each is one.
      const Vec common = from_bits(common_bits_[s]);
      if constexpr (Kind == ChunkKind::kEmptyLanes) sums.present[s] &= (VecBits)(common == common);
    }
  }

 private:
  static constexpr bool kFindsGaps = Kind == ChunkKind::kGaps || Kind == ChunkKind::kWeighted;

  double gap_value_;
  const double* roots_;
  Vec shift_[S], square_[S] = {}, *to_[S];
  VecBits value_bits_[S] = {}, present_bits_[S] = {}, common_bits_[S];
};

// The source is a copy, which the stores cannot change.
template <class T, ChunkKind Kind, bool SideBySide>
void centre_loop(const ChunkSource source, Index count, const Vec* shifts, const double* roots, Vec* const* values,
                 ChunkSums& sums, Prefetch& prefetch) {
  constexpr int S = kStreamPackets;
  const std::intptr_t *lines = prefetch.take(count), *more_lines = prefetch.take(count);
  const Index step = SideBySide ? sizeof(T) : source.step;
  ChunkCentring<T, Kind> centring(source.gap_value, shifts, roots, values);
  VecBits bit = VecBits{} + 1;
  Index i = 0;
  for (; !SideBySide && !source.order && i + kLanes <= count; i += kLanes, bit <<= kLanes) {
    const char* column = source.data + i * sizeof(T);
    MANYFIT_UNROLL
    for (int s = 0; s < S; ++s) {
      Vec v[kLanes];
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l, column += step) {
        if (s < 2) prefetch_line((s == 0 ? lines : more_lines)[i + l]);
        v[l] = load_run<T>(column);
      }
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) centring.add(i + l, s, v[l], bit << l);
    }
  }
  for (; i < count; ++i, bit += bit) {
    prefetch_line(lines[i]);
    prefetch_line(more_lines[i]);
    const char* row = source.row(i);
    MANYFIT_UNROLL
    for (int s = 0; s < S; ++s, row += kLanes * step) {
      centring.add(i, s, SideBySide ? load_run<T>(row) : load_apart<T>(row, step), bit);
    }
  }
  centring.finish(count, sums);
}

template <class T, bool SideBySide>
auto centre_loop_of(ChunkKind kind) {
  if (kind == ChunkKind::kGaps) return centre_loop<T, ChunkKind::kGaps, SideBySide>;
  if (kind == ChunkKind::kWeighted) return centre_loop<T, ChunkKind::kWeighted, SideBySide>;
  if constexpr (SideBySide && sizeof(T) > 1) {
    if (kind == ChunkKind::kEmptyLanes) return centre_loop<T, ChunkKind::kEmptyLanes, true>;
  }
  return centre_loop<T, ChunkKind::kComplete, SideBySide>;
}

}  // namespace

Vec ChunkSource::at(Index i, int s) const {
  const char* from = row(i) + s * kLanes * step;
  if (size == 8) return load_apart<double>(from, step);
  if (size == 4) return load_apart<float>(from, step);
  const Vec value = load_apart<std::int8_t>(from, step);
  return select(value == gap_value, splat(kNaN), value);
}

void centre_rows(ChunkKind kind, const ChunkSource& source, Index count, const Vec* shifts, const double* roots,
                 Vec* const* values, ChunkSums& sums, Prefetch& prefetch) {
  const auto loop_for = [&]<class T>(T) {
    return source.step == source.size ? centre_loop_of<T, true>(kind) : centre_loop_of<T, false>(kind);
  };
  const auto loop = source.size == 8   ? loop_for(double{})
                    : source.size == 4 ? loop_for(float{})
                                       : loop_for(std::int8_t{});
  loop(source, count, shifts, roots, values, sums, prefetch);
}

}  // namespace manyfit
