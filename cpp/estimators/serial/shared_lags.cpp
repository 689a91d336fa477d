#include "estimators/serial/shared_lags.hpp"

namespace manyfit {

struct SharedLags::DesignReader {
  SharedLags& lags;
  LagPass& pass;
  int l;
  Index offset = 0;
  std::vector<double> times = {}, z = {};

  void reset() { pass.reset(); }

  void add(Block& block, const Span& span) {
    pass.add(block, span);
    for (Index i = 0; i < block.rows; ++i) {
      if (!(block.weight[i][l] > 0)) continue;
      lags.rows_.push_back(offset + i);
      lags.root_weights_.push_back(sqrt(block.weight[i][l]));
      times.push_back(pass.time(i)[l]);
      for (Index c = 0; c < lags.y_; ++c) z.push_back(block.values[i][c][l]);
    }
    offset += block.rows;
  }
};

void SharedLags::read_design(StripRows& rows, LagPass& pass, int l) {
  rows_.clear();
  root_weights_.clear();
  DesignReader reader{*this, pass, l};
  rows.scan(reader);
  pass.finish();
  sums.spread_lane(pass.sums, l);
  list_neighbours(reader.times, reader.z);
  const Index count = std::ssize(rows_), padded = round_up(count, kTile);
  z_.assign(padded * y_, 0);
  for (Index i = 0; i < count; ++i) {
    for (Index c = 0; c < y_; ++c) z_[(i / kTile * y_ + c) * kTile + i % kTile] = reader.z[i * y_ + c];
  }
  rows_.resize(padded);
  root_weights_.resize(padded);
  residuals_.resize(padded);
}

void SharedLags::list_neighbours(const std::vector<double>& times, const std::vector<double>& z) {
  std::unordered_map<double, Index> next;  // by step, the place of its next pair
  Index count = 0;
  for (Index place = 0; place < sums.count; ++place) {
    next[sums.steps[place].step[0]] = count;
    count += static_cast<Index>(sums.steps[place].count[0]);
  }
  later_.resize(count);
  differences_.resize(count);
  sums_.resize(count);
  design_differences_.resize(count * y_);
  design_sums_.resize(count * y_);
  for (Index i = 1; i < std::ssize(times); ++i) {
    if (!(times[i] > times[i - 1])) continue;
    const Index pair = next[times[i] - times[i - 1]]++;
    later_[pair] = i;
    for (Index c = 0; c < y_; ++c) {
      const Index first = c / kTile * kTile, at = first * count + pair * std::min(kTile, y_ - first) + c - first;
      design_differences_[at] = z[i * y_ + c] - z[(i - 1) * y_ + c];
      design_sums_[at] = z[i * y_ + c] + z[(i - 1) * y_ + c];
    }
  }
}

void SharedLags::find_residuals(StripRows& rows) {
  static_assert(kTile == kStripPackets, "a tile of rows takes one step of the next strip's copy");
  const Vec* y = rows.responses();
  const Vec shift = basis_.shift(y_), scale = unit_reciprocal(basis_.unit(y_)), inv_pivot = basis_.inv_pivots[y_];
  const MatrixView<Vec> effects = basis_.t.corner(0, y_);
  const Index columns = y_, count = std::ssize(rows_), *places = rows_.data();
  const double *z = z_.data(), *roots = root_weights_.data();
  Vec* residuals = residuals_.data();
  for (Index first = 0; first < count; first += kTile) {
    rows.ahead.step();
    Vec rest[kTile];
    MANYFIT_UNROLL
    for (int r = 0; r < kTile; ++r) rest[r] = (y[places[first + r]] - shift) * roots[first + r] * scale;
    for (Index j = 0; j < columns; ++j, z += kTile) {
      const Vec effect = -*effects[j];
      MANYFIT_UNROLL
      for (int r = 0; r < kTile; ++r) rest[r] = mul_add(splat(z[r]), effect, rest[r]);
    }
    MANYFIT_UNROLL
    for (int r = 0; r < kTile; ++r) residuals[first + r] = rest[r] * inv_pivot;
  }
}

// The values' products with each column of a table and then with themselves, over pairs [begin, end).
void SharedLags::multiply(const double* table, const Vec* values, Index begin, Index end, Vec* products) const {
  for_tiles<kTile>(0, y_, [&](auto width, Index first) __attribute__((always_inline)) {
    constexpr int T = width;
    const double* row = table + first * std::ssize(later_) + begin * T;
    Vec totals[T] = {}, square{};
    for (Index pair = begin; pair < end; ++pair, row += T) {
      const Vec value = values[pair];
      square = mul_add(value, value, square);
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) totals[t] = mul_add(splat(row[t]), value, totals[t]);
    }
    MANYFIT_UNROLL
    for (int t = 0; t < T; ++t) products[first + t] = totals[t];
    products[y_] = square;
  });
}

void SharedLags::add_responses(StripRows& rows) {
  find_residuals(rows);
  const Index pairs = std::ssize(later_), start = packed_size(y_), *later = later_.data();
  const Vec* residuals = residuals_.data();
  Vec *differences = differences_.data(), *of_pairs = sums_.data(), sum_square{};
  sums.first[y_] = residuals[0];
  sums.last[y_] = residuals[pairs];
  sums.find_ends(y_);
  for (Index pair = 0; pair < pairs; ++pair) {
    const Vec second = residuals[later[pair]], first = residuals[later[pair] - 1], sum = second + first;
    differences[pair] = second - first;
    of_pairs[pair] = sum;
    sum_square += sum * sum;
  }
  for (Index place = 0, begin = 0; place < sums.count; ++place) {
    StepProducts& own = sums.steps[place];
    const Index end = begin + static_cast<Index>(own.count[0]);
    multiply(design_differences_.data(), differences, begin, end, &own.differences[start]);
    if (!is_even()) multiply(design_sums_.data(), of_pairs, begin, end, &own.sums[start]);
    begin = end;
  }
  if (!is_even()) return;
  StepProducts& only = sums.steps[0];
  for (Index at = start; at < start + y_; ++at) only.sums[at] = -2.0 * sums.ends[at] - only.differences[at];
  only.sums[start + y_] = sum_square;
}

}  // namespace manyfit
