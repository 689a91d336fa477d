#include "layouts/transfer.hpp"

#include <optional>

#include "layouts/places.hpp"
#include "runtime/transpose.hpp"

namespace manyfit {
namespace {

MANYFIT_INLINE Vec sum_of(const Vec (&v)[kLanes]) {
  Vec sum = v[0] + v[1];
  MANYFIT_UNROLL
  for (int l = 2; l < kLanes; l += 2) sum += v[l] + v[l + 1];
  return sum;
}

// Each lane reads `per_row` * count consecutive values from `offset` on, and put(vector) takes them in turn.
template <class T, class Put>
MANYFIT_INLINE Vec read_runs(const Places& places, Index offset, Index per_row, Put put) {
  constexpr Index kSize = sizeof(T);
  const Index whole = places.span.shortest * per_row, length = places.span.longest * per_row;
  const char* first[kLanes];
  MANYFIT_UNROLL
  for (int l = 0; l < kLanes; ++l) first[l] = places.first(l) + offset;
  Vec finite_check{}, v[kLanes];
  const auto deliver = [&]() __attribute__((always_inline)) {
    finite_check += sum_of(v);
    transpose(v);
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) put(v[l]);
  };
  Index at = 0;
  for (; at + kLanes <= whole; at += kLanes) {
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) v[l] = load<T>(first[l] + at * kSize);
    deliver();
  }
  for (; at < length; at += kLanes) {
    const VecIndex left = places.span.count * per_row - at;
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) v[l] = load_first<T>(first[l] + at * kSize, left[l]);
    deliver();
  }
  return finite_check;
}

// Rows of C values with no gaps. kLanes rows make C vectors, so where each value goes is known at compile
// time.
template <class T, int C>
Vec read_packed_rows(const Places& places, MatrixView<Vec> to) {
  constexpr Index kSize = sizeof(T);
  const char* first[kLanes];
  MANYFIT_UNROLL
  for (int l = 0; l < kLanes; ++l) first[l] = places.first(l);
  Vec finite_check{};
  Vec* row = to.data;
  for (Index i = 0; i < places.span.longest; i += kLanes) {
    const bool whole = i + kLanes <= places.span.shortest;
    const VecIndex left = (places.span.count - i) * C;
    MANYFIT_UNROLL
    for (int part = 0; part < C; ++part) {
      const Index offset = (i * C + part * kLanes) * kSize;
      Vec v[kLanes];
      if (whole) {
        MANYFIT_UNROLL
        for (int l = 0; l < kLanes; ++l) v[l] = load<T>(first[l] + offset);
      } else {
        MANYFIT_UNROLL
        for (int l = 0; l < kLanes; ++l) v[l] = load_first<T>(first[l] + offset, left[l] - part * kLanes);
      }
      finite_check += sum_of(v);
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) {
        const int column = (part * kLanes + l) % C;
        row[column] = v[l];
        if (column == C - 1) row += to.stride;
      }
    }
  }
  return finite_check;
}

template <class T>
Vec read_row_by_row(const Places& places, Index columns, MatrixView<Vec> to) {
  constexpr Index kSize = sizeof(T);
  Vec finite_check{};
  for (Index i = 0; i < places.span.longest; ++i) {
    // A lane that has ended reads its first row again, and is then cleared.
    const VecMask present = places.span.count > i;
    const VecIndex place = (places.order ? places.span.start + i : VecIndex{} + i) & present;
    const char* row[kLanes];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l)
      row[l] = places.first(l) + (places.order ? places.order[place[l]] : place[l]) * places.row_stride;
    Vec* out = to[i];
    for (Index c = 0; c < columns; c += kLanes) {
      Vec v[kLanes];
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) v[l] = load_first<T>(row[l] + c * kSize, columns - c);
      finite_check += sum_of(v);
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) {
        if (c + l < columns) out[c + l] = keep(present, v[l]);
      }
    }
  }
  return finite_check;
}

// Reordered rows of C columns, a value at a time: for so few, that is quicker than transposing.
template <class T, int C>
Vec read_listed_rows(const Places& places, Index offset, Index column_stride, MatrixView<Vec> to) {
  const Span& span = places.span;
  const Index row_stride = places.row_stride;
  const std::int64_t* order[kLanes];
  const char* first[kLanes];
  MANYFIT_UNROLL
  for (int l = 0; l < kLanes; ++l) {
    order[l] = places.order + span.start[l];
    first[l] = places.first(l) + offset;
  }
  Vec finite_check[C] = {};
  Vec* out = to.data;
  const Index step = to.stride;
  const auto read_row = [&](auto place, auto clear_ended) __attribute__((always_inline)) {
    const char* row[kLanes];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) row[l] = first[l] + order[l][place(l)] * row_stride;
    MANYFIT_UNROLL
    for (int c = 0; c < C; ++c) {
      const Vec value = per_lane<Vec>([&](int l) { return double{value_at<T>(row[l] + c * column_stride)}; });
      out[c] = clear_ended(value);
      finite_check[c] += value;
    }
    out += step;
  };
  for (Index i = 0, end = span.shortest; i < end; ++i) read_row([i](int) { return i; }, [](Vec v) { return v; });
  for (Index i = span.shortest; i < span.longest; ++i) {
    // A lane that has ended reads its first row again.
    const VecMask present = span.count > i;
    read_row([&](int l) { return i & present[l]; }, [&](Vec v) { return keep(present, v); });
  }
  for (int c = 1; c < C; ++c) finite_check[0] += finite_check[c];
  return finite_check[0];
}

template <class T>
Vec gather_listed(const Places& places, const Operand& operand, MatrixView<Vec> to) {
  constexpr Index kSize = sizeof(T);
  constexpr int kColumnsAtOnce = 4;
  const Span& span = places.span;
  Vec finite_check{};
  if (places.evenly_spaced(kSize) && !any((span.start != span.start[0]) | (span.count != span.longest))) {
    for (Index i = 0; i < span.longest; ++i) {
      const char* row = places.row(0, i);
      for (Index c = 0; c < operand.columns; ++c) {
        to[i][c] = load<T>(row + c * operand.column_stride);
        finite_check += to[i][c];
      }
    }
    return finite_check;
  }
  if (operand.column_stride == kSize && operand.columns >= std::max(kLanes, kColumnsAtOnce + 1)) {
    return read_row_by_row<T>(places, operand.columns, to);
  }
  for_tiles<kColumnsAtOnce>(0, operand.columns, [&](auto width, Index c) {
    finite_check +=
        read_listed_rows<T, width>(places, c * operand.column_stride, operand.column_stride, to.corner(0, c));
  });
  return finite_check;
}

template <class T>
std::optional<Vec> gather_vectors(const Places& places, const Operand& operand, MatrixView<Vec> to) {
  constexpr Index kSize = sizeof(T);
  const Index columns = operand.columns;
  if (places.order) return gather_listed<T>(places, operand, to);
  const bool packed = operand.column_stride == kSize && operand.row_stride == columns * kSize;
  Vec finite_check{};
  if (operand.row_stride == kSize) {
    for (Index c = 0; c < columns; ++c) {
      finite_check +=
          read_runs<T>(places, c * operand.column_stride, 1, [at = to[0] + c, stride = to.stride](Vec v) mutable {
            *at = v;
            at += stride;
          });
    }
  } else if (packed && columns < 7) {
    for_tiles<6>(0, columns, [&](auto width, Index) { finite_check = read_packed_rows<T, width>(places, to); });
  } else if (packed && columns % kLanes != 0 && columns < 4 * kLanes) {
    const Index skip = to.stride - columns;
    finite_check =
        read_runs<T>(places, 0, columns, [at = to.data, end = to.data + columns, skip, columns](Vec v) mutable {
          *at++ = v;
          if (at == end) end = (at += skip) + columns;
        });
  } else if (places.span.shortest == places.span.longest && places.evenly_spaced(kSize)) {
    for (Index c = 0; c < columns; ++c) {
      const char* at = places.first(0) + c * operand.column_stride;
      Vec other{};  // two sums, so that neither waits for its last addition
      Vec* out = to[0] + c;
      for (Index i = places.span.longest, step = operand.row_stride; i > 0; --i, at += step, out += to.stride) {
        finite_check = std::exchange(other, finite_check + (*out = load<T>(at)));
      }
      finite_check += other;
    }
  } else if (operand.column_stride == kSize && 3 * columns > kLanes) {
    finite_check = read_row_by_row<T>(places, columns, to);
  } else {
    return std::nullopt;
  }
  return finite_check;
}

// Genotypes. Only whole vectors are read this way, since bytes have no cheap masked load.
std::optional<Vec> gather_bytes(const Places& places, const Operand& operand, MatrixView<Vec> to) {
  const Index count = places.span.longest;
  if (places.order || places.span.shortest < count) return std::nullopt;
  if (places.evenly_spaced(1)) {
    const char* first = places.first(0);
    for (Index i = 0, step = operand.row_stride; i < count; ++i) to[i][0] = load_bytes(first + i * step);
    return Vec{};
  }
  if (operand.row_stride != 1 || count < kLanes) return std::nullopt;
  for (Index at = 0; at < count; at += kLanes) {
    const Index first = std::min(at, count - kLanes);
    Vec v[kLanes];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) v[l] = load_bytes(places.first(l) + first);
    transpose(v);
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) to[first + l][0] = v[l];
  }
  return Vec{};
}

// visit(entry of the block, address in the array), one value at a time.
template <class Visit>
MANYFIT_INLINE void for_each_entry(const Places& places, const Operand& operand, MatrixView<Vec> block, Visit visit) {
  const Index row_stride = operand.row_stride, step = block.stride * kLanes;
  for (int l = 0; l < kLanes; ++l) {
    const Index count = places.span.count[l];
    for (Index c = 0; c < operand.columns; ++c) {
      char* first = places.first(l) + c * operand.column_stride;
      double* entry = reinterpret_cast<double*>(block[0] + c) + l;
      if (places.order) {
        const std::int64_t* order = places.order + places.span.start[l];
        for (Index i = 0; i < count; ++i) visit(entry[i * step], first + order[i] * row_stride);
      } else {
        for (Index i = 0; i < count; ++i) visit(entry[i * step], first + i * row_stride);
      }
    }
  }
}

Vec gather_values(const Places& places, const Operand& operand, MatrixView<Vec> to) {
  const Span& span = places.span;
  std::optional<Vec> fast;
  if (places.plain && operand.element.is_double()) fast = gather_vectors<double>(places, operand, to);
  if (places.plain && operand.element.is_float()) fast = gather_vectors<float>(places, operand, to);
  if (places.plain && operand.element.kind == 'i' && operand.element.size == 1 && operand.columns == 1) {
    fast = gather_bytes(places, operand, to);
  }
  if (fast) return *fast;
  for (Index i = span.shortest; i < span.longest; ++i) std::fill_n(to[i], operand.columns, Vec{});
  if (places.plain) {
    with_reader(operand.element, [&](auto read) {
      for_each_entry(places, operand, to, [read](double& entry, const char* at) { entry = read(at); });
    });
  } else {
    gather_from_chunks(operand, span, to);
  }
  Vec finite_check{};
  for (Index c = 0; c < operand.columns && (operand.element.kind == 'f' || !places.plain); ++c) {
    for (Index i = 0; i < span.longest; ++i) finite_check += to[i][c];
  }
  return finite_check;
}

// Row by row rather than lane by lane, since the lanes' rows often share cache lines.
void scatter_listed(const Places& places, const Operand& operand, MatrixView<Vec> from) {
  constexpr Index kRowsAhead = 12;  // to prefetch
  const Span span = places.span;
  const Index row_stride = operand.row_stride;
  const std::int64_t* order = places.order;
  for (Index c = 0; c < operand.columns; ++c) {
    const VecIndex first = places.address + c * operand.column_stride;
    for (Index i = 0; i < span.shortest; ++i) {
      const Index ahead = std::min(i + kRowsAhead, span.shortest - 1);
      const Vec values = from[i][c];
      char* to[kLanes];
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) {
        to[l] = reinterpret_cast<char*>(first[l] + order[span.start[l] + i] * row_stride);
        __builtin_prefetch(reinterpret_cast<char*>(first[l] + order[span.start[l] + ahead] * row_stride), 1);
      }
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) std::memcpy(to[l], reinterpret_cast<const double*>(&values) + l, sizeof(double));
    }
    for (int l = 0; l < kLanes; ++l) {
      for (Index i = span.shortest; i < span.count[l]; ++i) {
        const double value = from[i][c][l];
        std::memcpy(places.row(l, i) + c * operand.column_stride, &value, sizeof value);
      }
    }
  }
}

}  // namespace

Vec gather(const Rows& rows, const Operand& operand, const Span& span, MatrixView<Vec> to) {
  Vec finite_check =
      operand.sparse ? gather_sparse(rows, operand, span, to) : gather_values(Places(rows, operand, span), operand, to);
  if (operand.gap_value != operand.gap_value) return finite_check;
  for (Index i = 0; i < span.longest; ++i) {
    Vec& value = to[i][0];
    value = select((value == operand.gap_value) & (span.count > i), splat(kNaN), value);
    finite_check += value;
  }
  return finite_check;
}

void scatter(const Rows& rows, const Operand& operand, const Span& span, MatrixView<Vec> from) {
  const Places places(rows, operand, span);
  if (places.order) return scatter_listed(places, operand, from);
  if (operand.columns != 1 || operand.row_stride != sizeof(double)) {
    return for_each_entry(places, operand, from, [](double entry, char* at) { std::memcpy(at, &entry, sizeof entry); });
  }
  for (Index at = 0; at < span.longest; at += kLanes) {
    Vec v[kLanes];
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) v[l] = from[at + l][0];
    transpose(v);
    MANYFIT_UNROLL
    for (int l = 0; l < kLanes; ++l) {
      if (at < span.count[l]) store_first(reinterpret_cast<double*>(places.first(l)) + at, v[l], span.count[l] - at);
    }
  }
}

}  // namespace manyfit
