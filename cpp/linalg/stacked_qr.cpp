// Householder QR of [R; A] for one wide matrix, with the arithmetic of absorb_rows in the order of matrix products.
//
// A is held in strips of a few columns. A strip's reflections act on a later strip C as C + V M, where V is the
// strip as its own reflections left it, and the multiples M follow from V'C and V'V by substitution. Each strip takes
// the reflections of all those before it while it stays in the cache, and then makes its own; so threads work on
// different strips at once, and each waits only for the strip that it needs next.
#include <thread>
#include <vector>

#include "linalg/blocked.hpp"
#include "linalg/householder.hpp"

namespace manyfit {
namespace {

// A tile of sums is a strip's width by kStripTile, and fills most of the registers.
constexpr int kStripVectors = 3, kStripWidth = kStripVectors * kLanes;
constexpr int kStripTile = kLanes == 8 ? 8 : kLanes == 4 ? 4 : 3;
// Rows of three strips that the first-level cache holds. Sums are cut here too, which keeps their rounding small.
constexpr Index kStripChunk = kLanes == 8 ? 48 : 96;
// Strips that take each earlier one together, so that it is fetched from the shared cache once for all of them.
constexpr Index kStripsTogether = kLanes == 8 ? 1 : 2;

struct StripRow {
  Vec part[kStripVectors];

  double operator[](Index column) const { return reinterpret_cast<const double*>(part)[column]; }
};

using StripSquare = StripRow[kStripWidth];

// dots += V'C over `count` rows.
void add_strip_products(const StripRow* v, const StripRow* c, Index count, StripRow* dots) {
  for (int first = 0; first < kStripWidth; first += kStripTile) {
    Vec sums[kStripTile][kStripVectors] = {};
    for (Index i = 0; i < count; ++i) {
      Vec row[kStripVectors];
      MANYFIT_UNROLL
      for (int p = 0; p < kStripVectors; ++p) row[p] = c[i].part[p];
      MANYFIT_UNROLL
      for (int t = 0; t < kStripTile; ++t) {
        MANYFIT_UNROLL
        for (int p = 0; p < kStripVectors; ++p) sums[t][p] = mul_add(splat(v[i][first + t]), row[p], sums[t][p]);
      }
    }
    MANYFIT_UNROLL
    for (int t = 0; t < kStripTile; ++t) {
      MANYFIT_UNROLL
      for (int p = 0; p < kStripVectors; ++p) dots[first + t].part[p] += sums[t][p];
    }
  }
}

// C += V M over `count` rows, a multiple of kStripTile. It prefetches as many rows from `ahead`.
void add_strip_multiples(const StripRow* v, const StripRow* multiples, Index count, StripRow* c,
                         const StripRow* ahead) {
  for (Index i = 0; i < count; i += kStripTile) {
    Vec sums[kStripTile][kStripVectors];
    MANYFIT_UNROLL
    for (int t = 0; t < kStripTile; ++t) {
      MANYFIT_UNROLL
      for (int p = 0; p < kStripVectors; ++p) sums[t][p] = c[i + t].part[p];
    }
    const char* line = reinterpret_cast<const char*>(ahead + i);
#pragma GCC unroll 2
    for (int j = 0; j < kStripWidth; ++j, line += kStripTile * sizeof(double)) {
      __builtin_prefetch(line);
      Vec row[kStripVectors];
      MANYFIT_UNROLL
      for (int p = 0; p < kStripVectors; ++p) row[p] = multiples[j].part[p];
      MANYFIT_UNROLL
      for (int t = 0; t < kStripTile; ++t) {
        MANYFIT_UNROLL
        for (int p = 0; p < kStripVectors; ++p) sums[t][p] = mul_add(splat(v[i + t][j]), row[p], sums[t][p]);
      }
    }
    MANYFIT_UNROLL
    for (int t = 0; t < kStripTile; ++t) {
      MANYFIT_UNROLL
      for (int p = 0; p < kStripVectors; ++p) c[i + t].part[p] = sums[t][p];
    }
  }
}

class StackedQr {
 public:
  StackedQr(MatrixView<double> r, MatrixView<Vec> a, Index rows, Index columns, Job& job)
      : r_(r),
        a_(a),
        vectors_(rows),
        columns_(columns),
        height_(round_up(rows * kLanes, kStripTile)),
        count_(ceil_div(columns, kStripWidth)),
        values_(count_ * height_),
        grams_(count_ * kStripWidth),
        reflectors_(count_ * kStripWidth, Reflector<Vec>(Vec{}, Vec{})),
        job_(job) {}

  void factor() {
    // The strips must be taken in order, so the job's own tasks only stand for threads.
    std::atomic<Index> next{0};
    job_.for_each(std::min<Index>(job_.threads(), ceil_div(count_, kLeastStripsPerThread)), [&](Index) {
      for (Index first; (first = next.fetch_add(kStripsTogether)) < count_;) {
        factor_strips(first, std::min(count_, first + kStripsTogether));
      }
    });
  }

 private:
  static constexpr Index kLeastStripsPerThread = 2 * kStripsTogether;

  StripRow* strip(Index s) const { return values_ + s * height_; }

  void factor_strips(Index first, Index end) {
    job_.checkpoint();
    StripSquare dots[kStripsTogether] = {};
    for (Index s = first; s < end; ++s) copy_in(s);
    for (Index earlier = 0; earlier < first; ++earlier) reflect(earlier, first, end, dots);
    for (Index s = first; s < end; ++s) {
      factor_alone(s);
      factored_.store(s + 1, std::memory_order_release);
      if (s + 1 < end) reflect(s, s + 1, end, dots);
    }
  }

  void copy_in(Index s) {
    StripRow* to = strip(s);
    for (Index i = 0; i < vectors_; ++i, to += kLanes) {
      for (int p = 0; p < kStripVectors; ++p) {
        const Index first = s * kStripWidth + p * kLanes;
        Vec v[kLanes];
        MANYFIT_UNROLL
        for (int l = 0; l < kLanes; ++l) v[l] = first + l < columns_ ? a_[i][first + l] : Vec{};
        transpose(v);
        MANYFIT_UNROLL
        for (int l = 0; l < kLanes; ++l) to[l].part[p] = v[l];
      }
    }
    std::fill(to, strip(s + 1), StripRow{});
  }

  void wait_for(Index s) {
    while (factored_.load(std::memory_order_acquire) <= s) {
      job_.checkpoint();
      std::this_thread::yield();
    }
  }

  // Applies the reflections of strip `earlier` to strips [first, end). `dots` is scratch for each.
  void reflect(Index earlier, Index first, Index end, StripSquare* dots) {
    wait_for(earlier);
    const StripRow* v = strip(earlier);
    for (Index s = first; s < end; ++s) std::fill_n(dots[s - first], kStripWidth, StripRow{});
    for (Index j = earlier * kStripWidth; j < (earlier + 1) * kStripWidth; ++j) {
      for (Index c = first * kStripWidth; c < std::min(columns_, end * kStripWidth); c += 8)
        __builtin_prefetch(r_[j] + c);
    }
    for (Index i = 0; i < height_; i += kStripChunk) {
      const Index count = std::min(kStripChunk, height_ - i);
      for (Index s = first; s < end; ++s) add_strip_products(v + i, strip(s) + i, count, dots[s - first]);
    }
    for (Index s = first; s < end; ++s) find_multiples(earlier, s, dots[s - first]);
    for (Index i = 0; i < height_; i += kStripChunk) {
      const Index count = std::min(kStripChunk, height_ - i);
      for (Index s = first; s < end; ++s) {
        add_strip_multiples(v + i, dots[s - first], count, strip(s) + i, strip(earlier + 1) + i);
      }
    }
  }

  // Turns V'C into M, and updates the entries of R over C.
  void find_multiples(Index earlier, Index s, StripRow* dots) {
    for (Index j = 0; j < kStripWidth; ++j) {
      const Index row = earlier * kStripWidth + j;
      for (int p = 0; p < kStripVectors; ++p) {
        Vec dot = dots[j].part[p];
        for (Index i = 0; i < j; ++i) dot = mul_add(splat(grams_[row][i]), dots[i].part[p], dot);
        const Index first = std::min(columns_, s * kStripWidth + p * kLanes);
        Vec entry = load_first(r_[row] + first, columns_ - first);
        dots[j].part[p] = reflectors_[row].apply(entry, dot);
        store_first(r_[row] + first, entry, columns_ - first);
      }
    }
  }

  // Adds multiples of column j to the strip, and returns the products of column `next` with all.
  StripRow sweep(StripRow* rows, Index j, const StripRow& multiples, Index next) const {
    StripRow dots{};
    for (Index first = 0; first < height_; first += kStripChunk) {
      StripRow sums{};
      for (StripRow *row = rows + first, *end = rows + std::min(height_, first + kStripChunk); row < end; ++row) {
        const Vec folded = splat((*row)[j]), leading = mul_add(splat(multiples[next]), folded, splat((*row)[next]));
        MANYFIT_UNROLL
        for (int p = 0; p < kStripVectors; ++p) {
          row->part[p] = mul_add(multiples.part[p], folded, row->part[p]);
          sums.part[p] = mul_add(leading, row->part[p], sums.part[p]);
        }
      }
      for (int p = 0; p < kStripVectors; ++p) dots.part[p] += sums.part[p];
    }
    return dots;
  }

  void factor_alone(Index s) {
    const Index first = s * kStripWidth, width = std::min<Index>(kStripWidth, columns_ - first);
    StripRow multiples{};
    for (Index j = 0; j < width; ++j) {
      const StripRow& dots = grams_[first + j] = sweep(strip(s), std::max<Index>(j - 1, 0), multiples, j);
      double* top = r_[first + j] + first;
      const Reflector<double> reflector(top[j], dots[j]);
      reflectors_[first + j] = Reflector<Vec>(splat(top[j]), splat(dots[j]));
      top[j] = reflector.diagonal;
      multiples = {};
      for (Index c = j + 1; c < width; ++c) multiples.part[c / kLanes][c % kLanes] = reflector.apply(top[c], dots[c]);
    }
  }

  MatrixView<double> r_;
  MatrixView<Vec> a_;
  Index vectors_, columns_, height_, count_;
  Buffer<StripRow> values_;
  Buffer<StripRow> grams_;  // for each column, its products with those before it in its strip
  std::vector<Reflector<Vec>> reflectors_;
  std::atomic<Index> factored_{0};  // strips
  Job& job_;
};

}  // namespace

void absorb_rows_blocked(MatrixView<double> r, MatrixView<Vec> a, Index rows, Index columns, Job& job) {
  StackedQr(r, a, rows, columns, job).factor();
}

}  // namespace manyfit
