// Windows go to an estimator in runs of root-free triangles, if it can take them so. That spares the roots and the
// scaling, and lets the arithmetic of one window overlap that of the next.
#pragma once

#include <vector>

#include "layouts/triangles.hpp"
#include "triangle/root_free.hpp"

namespace manyfit {

// The fit in each lane.
struct LaneFits {
  Index at[kLanes];
};

struct WindowRun {
  TriangleRun triangles;
  Index count;
  const LaneFits* fits;  // (count,)
};

// An array with a row for each fit.
struct FitArray {
  const void* data;
  Index row_bytes;
};

// It takes the ordinary windows in runs, and leaves the others to the estimator's general sink.
class RunSink : public TriangleSink<Vec> {
 public:
  explicit RunSink(std::unique_ptr<TriangleSink<Vec>> general) : general_(std::move(general)) {}

  // Sets done[t] to the lanes of window t that need nothing more. What it writes for the others is written over.
  virtual void take_run(const WindowRun& run, VecMask* done) = 0;

  void take(const Triangle<Vec>& triangle, const Index* fits) final { general_->take(triangle, fits); }

  std::vector<FitArray> arrays;  // that it reads or writes, for the caller to prefetch

 protected:
  template <class T>
  void uses(const T* data, Index columns = 1) {
    if (data) arrays.push_back({data, columns * Index{sizeof(T)}});
  }

 private:
  std::unique_ptr<TriangleSink<Vec>> general_;
};

// Calls body(size), with the size of a run's triangles as a compile-time constant if it is small.
template <Index LeastSize = 2, class Body>
MANYFIT_INLINE void with_run_size(Index size, Body body) {
  constexpr int kMostUnrolledSize = 7;
  if (size < LeastSize || size > kMostRootFreeSize) __builtin_unreachable();
  with_size<kMostUnrolledSize>(size, body);
}

// As write_rows, two columns at a time: on short rows that is quicker than transposing. It does not prefetch.
template <class Count>
MANYFIT_INLINE void write_short_rows(const Vec* from, Count count, double* table, LaneFits fits) {
  double* row[kLanes];
  MANYFIT_UNROLL
  for (int l = 0; l < kLanes; ++l) row[l] = table + fits.at[l] * count;
#pragma GCC unroll 16
  for (Index c = 0; c + 1 < count; c += 2) {
    using Pair = double __attribute__((vector_size(16)));
    const Vec a = from[c], b = from[c + 1];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; l += 2) {
      Pair left, right;
      std::memcpy(&left, reinterpret_cast<const double*>(&a) + l, sizeof left);
      std::memcpy(&right, reinterpret_cast<const double*>(&b) + l, sizeof right);
      const Pair first{left[0], right[0]}, second{left[1], right[1]};
      std::memcpy(row[l] + c, &first, sizeof first);
      std::memcpy(row[l + 1] + c, &second, sizeof second);
    }
  }
  if (count % 2 == 0) return;
  MANYFIT_UNROLL
  for (int l = 0; l < kLanes; ++l) row[l][count - 1] = from[count - 1][l];
}

// Integers of any type, from lanes of 64 bits.
template <class T>
MANYFIT_INLINE void write_integers(VecIndex values, T* column, LaneFits fits) {
  MANYFIT_UNROLL
  for (int l = 0; l < kLanes; ++l) column[fits.at[l]] = static_cast<T>(values[l]);
}

// Of whole numbers from 0 to 2^52.
MANYFIT_INLINE VecIndex to_integers(Vec x) { return (VecIndex)(to_bits(x + 0x1p52) - to_bits(0x1p52)); }

// Writes a run's triangles to a store that has no `design_of`. Sets sound[t] as `unpack_roots` would.
void store_run(const WindowRun& run, const TriangleStore& store, bool decayed, VecMask* sound);

// Lists the cache lines that a run's fits have in some arrays.
class RunLines {
 public:
  RunLines(std::vector<FitArray> arrays, Index longest_run);

  Prefetch list(const LaneFits* fits, Index count);

 private:
  struct Range {
    Index first, end;
  };

  std::vector<FitArray> arrays_;
  Buffer<Range> ranges_;
  Buffer<std::intptr_t> lines_;
};

}  // namespace manyfit
