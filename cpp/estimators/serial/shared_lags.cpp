#include "estimators/serial/shared_lags.hpp"

namespace manyfit {

struct SharedLags::DesignReader {
  SharedLags& lags;
  LagPass& pass;
  int l;
  Index offset = 0;
  std::vector<double> times = {};

  void reset() { pass.reset(); }

  void add(Block& block, const Span& span) {
    pass.add(block, span);
    for (Index i = 0; i < block.rows; ++i) {
      if (!(block.weight[i][l] > 0)) continue;
      lags.rows_.push_back(offset + i);
      lags.root_weights_.push_back(sqrt(block.weight[i][l]));
      times.push_back(pass.time(i)[l]);
      for (Index c = 0; c < lags.y_; ++c) lags.z_.push_back(block.values[i][c][l]);
    }
    offset += block.rows;
  }
};

void SharedLags::read_design(StripRows& rows, LagPass& pass, int l) {
  rows_.clear();
  root_weights_.clear();
  z_.clear();
  DesignReader reader{*this, pass, l};
  rows.scan(reader);
  pass.finish();
  sums.spread_lane(pass.sums, l);
  list_neighbours(reader.times);
  residuals_.resize(rows_.size());
  of_residuals_.resize(2 * later_.size());
}

void SharedLags::list_neighbours(const std::vector<double>& times) {
  std::unordered_map<double, Index> next;  // by step, the place of its next pair
  Index count = 0;
  for (Index place = 0; place < sums.count; ++place) {
    next[sums.steps[place].step[0]] = count;
    count += static_cast<Index>(sums.steps[place].count[0]);
  }
  later_.resize(count);
  pairs_.resize(2 * count * y_);
  for (Index i = 1; i < std::ssize(times); ++i) {
    if (!(times[i] > times[i - 1])) continue;
    const Index pair = next[times[i] - times[i - 1]]++;
    later_[pair] = i;
    for (Index c = 0; c < y_; ++c) {
      pairs_[2 * (pair * y_ + c)] = z_[i * y_ + c] - z_[(i - 1) * y_ + c];
      pairs_[2 * (pair * y_ + c) + 1] = z_[i * y_ + c] + z_[(i - 1) * y_ + c];
    }
  }
}

void SharedLags::find_residuals(StripRows& rows) {
  const Vec* y = rows.responses();
  const Vec inv_pivot = basis_.inv_pivots[y_];
  for_tiles<kStripPackets>(0, std::ssize(rows_), [&](auto height, Index first) __attribute__((always_inline)) {
    constexpr int T = height;
    rows.ahead.step();
    Vec rest[T];
    MANYFIT_UNROLL
    for (int r = 0; r < T; ++r) rest[r] = basis_.scaled(y_, y[rows_[first + r]], splat(root_weights_[first + r]));
    const double* z = &z_[first * y_];
    for (Index j = 0; j < y_; ++j) {
      const Vec entry = -basis_.t[j][y_];
      MANYFIT_UNROLL
      for (int r = 0; r < T; ++r) rest[r] = mul_add(splat(z[r * y_ + j]), entry, rest[r]);
    }
    MANYFIT_UNROLL
    for (int r = 0; r < T; ++r) residuals_[first + r] = rest[r] * inv_pivot;
  });
}

void SharedLags::add_responses(StripRows& rows) {
  find_residuals(rows);
  sums.first[y_] = residuals_.front();
  sums.last[y_] = residuals_.back();
  sums.find_ends(y_);
  for (Index place = 0, begin = 0; place < sums.count; ++place) {
    StepProducts& own = sums.steps[place];
    const Index end = begin + static_cast<Index>(own.count[0]);
    Vec *differences = &own.differences[packed_size(y_)], *products = &own.sums[packed_size(y_)];
    Vec difference_square{}, sum_square{};
    for (Index pair = begin; pair < end; ++pair) {
      const Vec later = residuals_[later_[pair]], earlier = residuals_[later_[pair] - 1];
      const Vec difference = of_residuals_[2 * pair] = later - earlier;
      const Vec sum = of_residuals_[2 * pair + 1] = later + earlier;
      difference_square = mul_add(difference, difference, difference_square);
      sum_square = mul_add(sum, sum, sum_square);
    }
    differences[y_] = difference_square;
    products[y_] = sum_square;
    for_tiles<6>(0, y_, [&](auto width, Index first) __attribute__((always_inline)) {
      constexpr int T = width;
      Vec of_differences[T] = {}, of_sums[T] = {};
      for (Index pair = begin; pair < end; ++pair) {
        const double* design = &pairs_[2 * (pair * y_ + first)];
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) {
          of_differences[t] = mul_add(splat(design[2 * t]), of_residuals_[2 * pair], of_differences[t]);
          of_sums[t] = mul_add(splat(design[2 * t + 1]), of_residuals_[2 * pair + 1], of_sums[t]);
        }
      }
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        differences[first + t] = of_differences[t];
        products[first + t] = of_sums[t];
      }
    });
    begin = end;
  }
}

}  // namespace manyfit
