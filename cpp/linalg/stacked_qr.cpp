// Householder QR of [R; A] for one wide matrix, with the arithmetic of absorb_rows in the order of matrix products.
//
// A is held in strips of a few columns. A strip's reflections act on a later strip C as C + V M, where V is the
// strip as its own reflections left it, and the multiples M follow from V'C and V'V by substitution. A strip must take
// the reflections of all those before it, in order, before it makes its own. A thread takes up the first panel of
// strips that has work waiting, and gives it all that is ready while it stays in the cache.
#include <condition_variable>
#include <mutex>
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
// The strips of a panel take each earlier one together, so that it is fetched from the shared cache once for all of
// them.
constexpr Index kPanelStrips = kLanes == 8 ? 1 : 2;

struct StripRow {
  Vec part[kStripVectors];

  double operator[](Index column) const { return reinterpret_cast<const double*>(part)[column]; }
};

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

// C += V M over `count` rows, a multiple of kStripTile. It prefetches as many rows from `ahead`, unless that is null.
void add_strip_multiples(const StripRow* v, const StripRow* multiples, Index count, StripRow* c,
                         const StripRow* ahead) {
  for (Index i = 0; i < count; i += kStripTile) {
    Vec sums[kStripTile][kStripVectors];
    MANYFIT_UNROLL
    for (int t = 0; t < kStripTile; ++t) {
      MANYFIT_UNROLL
      for (int p = 0; p < kStripVectors; ++p) sums[t][p] = c[i + t].part[p];
    }
    const auto lines = reinterpret_cast<std::intptr_t>(ahead) + i * sizeof(StripRow);
    for (std::size_t at = 0; ahead && at < kStripTile * sizeof(StripRow); at += 64) prefetch_line(lines + at);
#pragma GCC unroll 4
    for (int j = 0; j < kStripWidth; ++j) {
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
        panels_(ceil_div(count_, kPanelStrips)),
        job_(job) {}

  void factor() {
    // The job's tasks only stand for threads, since the work becomes ready as it goes.
    job_.for_each(std::min<Index>(job_.threads(), ceil_div(std::ssize(panels_), kLeastPanelsPerThread)), [&](Index) {
      std::unique_lock lock(mutex_);
      while (factored_ < count_) {
        const auto panel = std::ranges::find_if(panels_, [&](const Panel& own) { return has_work(own); });
        if (panel == panels_.end()) {
          changed_.wait_for(lock, kLongestWait);
          lock.unlock();
        } else {
          panel->taken = true;
          lock.unlock();
          const bool done = advance(panel - panels_.begin());
          lock.lock();
          panel->taken = done;
          lock.unlock();
          changed_.notify_all();
        }
        job_.checkpoint();
        lock.lock();
      }
    });
  }

 private:
  static constexpr Index kLeastPanelsPerThread = 2;
  // A thread that waits must still notice Ctrl-C, and that another has failed.
  static constexpr std::chrono::milliseconds kLongestWait{20};

  struct Panel {
    bool taken = false;    // by a thread, or for good
    Index reflected = -1;  // by so many strips; -1 until it has been copied in
  };

  StripRow* strip(Index s) const { return values_ + s * height_; }
  bool has_work(const Panel& panel) const { return !panel.taken && panel.reflected < factored_; }

  // Does all that is ready for a panel, and returns whether that has finished it.
  bool advance(Index panel) {
    const Index first = panel * kPanelStrips, end = std::min(count_, first + kPanelStrips);
    Index& reflected = panels_[panel].reflected;
    if (reflected < 0) {
      for (Index s = first; s < end; ++s) copy_in(s);
      reflected = 0;
    }
    for (; reflected < factored_; ++reflected) reflect(reflected, first, end);
    if (reflected < first) return false;
    for (Index s = first; s < end; ++s) {
      factor_alone(s);
      factored_ = s + 1;
      if (s + 1 < end) reflect(s, s + 1, end);
    }
    return true;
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

  // Applies the reflections of strip `earlier` to strips [first, end).
  void reflect(Index earlier, Index first, Index end) {
    StripRow dots[kPanelStrips][kStripWidth] = {};
    const StripRow* v = strip(earlier);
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
        add_strip_multiples(v + i, dots[s - first], count, strip(s) + i, s == first ? strip(earlier + 1) + i : nullptr);
      }
    }
  }

  // Turns V'C into M, and updates the entries of R over C.
  void find_multiples(Index earlier, Index s, StripRow* dots) {
    const Index width = std::min<Index>(kStripWidth, columns_ - s * kStripWidth);
    for (Index j = 0; j < kStripWidth; ++j) {
      const Index row = earlier * kStripWidth + j;
      double* top = r_[row] + s * kStripWidth;
      StripRow dot = dots[j], entries{};
      for (Index i = 0; i < j; ++i) {
        MANYFIT_UNROLL
        for (int p = 0; p < kStripVectors; ++p)
          dot.part[p] = mul_add(splat(grams_[row][i]), dots[i].part[p], dot.part[p]);
      }
      copy_entries(&entries, top, width);
      MANYFIT_UNROLL
      for (int p = 0; p < kStripVectors; ++p) dots[j].part[p] = reflectors_[row].apply(entries.part[p], dot.part[p]);
      copy_entries(top, &entries, width);
    }
  }

  MANYFIT_INLINE static void copy_entries(void* to, const void* from, Index count) {
    if (count < kStripWidth) {
      std::memcpy(to, from, count * sizeof(double));
      return;
    }
    for (std::size_t at = 0; at < sizeof(StripRow); at += sizeof(Vec)) {
      store(static_cast<char*>(to) + at, load(static_cast<const char*>(from) + at));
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
  std::vector<Panel> panels_;
  std::atomic<Index> factored_{0};  // strips
  std::mutex mutex_;
  std::condition_variable changed_;
  Job& job_;
};

}  // namespace

void absorb_rows_blocked(MatrixView<double> r, MatrixView<Vec> a, Index rows, Index columns, Job& job) {
  StackedQr(r, a, rows, columns, job).factor();
}

}  // namespace manyfit
