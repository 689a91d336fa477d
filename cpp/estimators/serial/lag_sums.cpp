#include "estimators/serial/lag_sums.hpp"

#include "layouts/passes.hpp"

namespace manyfit {

StepProducts& LagSums::add_step() {
  if (count == std::ssize(steps)) steps.emplace_back();
  StepProducts& added = steps[count++];
  added.step = added.count = Vec{};
  added.differences.assign(ends.size(), Vec{});
  added.sums.assign(ends.size(), Vec{});
  return added;
}

void LagSums::find_ends(Index from_column) {
  for (Index c = from_column; c < size; ++c) {
    for (Index j = 0; j <= c; ++j) ends[packed_size(c) + j] = mul_add(first[j], first[c], last[j] * last[c]);
  }
}

void LagSums::spread_lane(const LagSums& other, int l) {
  const auto copy = [l](const std::vector<Vec>& from, std::vector<Vec>& to) {
    std::ranges::transform(from, to.begin(), [l](Vec value) { return splat(value[l]); });
  };
  copy(other.first, first);
  copy(other.last, last);
  copy(other.ends, ends);
  count = 0;
  for (Index place = 0; place < other.count; ++place) {
    const StepProducts& theirs = other.steps[place];
    if (theirs.count[l] == 0) continue;
    StepProducts& own = add_step();
    own.step = splat(theirs.step[l]);
    own.count = splat(theirs.count[l]);
    copy(theirs.differences, own.differences);
    copy(theirs.sums, own.sums);
  }
}

void LagPass::StepPlaces::clear() {
  if (std::exchange(count_, 1) == 1) return;
  short_.fill(0);
  if (!long_.empty()) long_.clear();
}

Index LagPass::StepPlaces::place_of(double step) {
  const bool is_short = step < static_cast<double>(short_.size());
  std::int32_t& place = is_short ? short_[static_cast<std::size_t>(step)] : long_[step];
  if (place == 0) place = count_++;
  return place;
}

LagPass::LagPass(const Rows& rows, const Operand* times, const Basis& basis, bool pooled)
    : sums(rows.size, pooled),
      rows_(rows),
      given_times_(times),
      basis_(basis),
      size_(rows.size),
      height_(round_up(std::min(Plan{rows}.block_height(), rows.rows + 1), kLanes)),
      previous_(size_, pooled),
      previous_time_(1, pooled),
      times_(height_),
      times_before_(height_),
      differences_(height_, size_),
      sums_(height_, size_),
      other_(2, size_) {}

void LagPass::reset() {
  previous_.reset();
  previous_time_.reset();
  for (StepPlaces& places : places_) places.clear();
  std::ranges::fill(sums.first, Vec{});
  sums.count = 0;
  sums.add_step();
  has_usual_step_ = false;
}

// The least among the first few rows, whether they are in use or not. Only the speed depends on it.
void LagPass::choose_usual_step(Index rows) {
  constexpr Index kRowsSampled = 8;
  Vec least = splat(kInfinity);
  for (Index i = 1; i < std::min(rows, kRowsSampled); ++i) {
    const Vec step = times_[i] - times_[i - 1];
    least = select(step > 0.0, min(step, least), least);
  }
  sums.steps[0].step = select(least < kInfinity, least, splat(1));
}

void LagPass::add(Block& block, const Span& span) {
  basis_.transform(block);
  read_times(rows_, given_times_, span, times_);
  if (!std::exchange(has_usual_step_, true)) choose_usual_step(block.rows);
  previous_time_.lag({times_, 1}, block.weight, block.rows, {times_before_, 1});
  previous_.lag(block.values, block.weight, block.rows, sums_);
  const Vec usual_step = sums.steps[0].step;
  Vec count{};
  for (Index i = 0; i < block.rows; ++i) {
    const Vec *row = block.values[i], step = times_[i] - times_before_[i];
    Vec *difference = differences_[i], *previous = sums_[i];
    const VecMask used = block.weight[i] > 0.0, usual = used & (step == usual_step);
    if (any(used & ~usual)) {
      const VecMask is_first = used & (step != step);
      for (Index c = 0; any(is_first) && c < size_; ++c) sums.first[c] = select(is_first, row[c], sums.first[c]);
      add_other_steps(row, previous, step, used & ~usual & (step > 0.0));
    }
    count += keep(usual, splat(1));
    for (Index c = 0; c < size_; ++c) {
      difference[c] = keep(usual, row[c] - previous[c]);
      previous[c] = keep(usual, row[c] + previous[c]);
    }
  }
  sums.steps[0].count += count;
  add_usual_steps(block.rows);
}

void LagPass::add_other_steps(const Vec* row, const Vec* previous, Vec step, VecMask lanes) {
  const VecIndex place = per_lane([&](int l) { return lanes[l] ? places_[l].place_of(step[l]) : 0; });
  for (int l = 0; l < kLanes; ++l) {
    if (!lanes[l]) continue;
    const VecMask same = place == place[l];
    lanes &= ~same;
    StepProducts& own = place[l] < sums.count ? sums.steps[place[l]] : sums.add_step();
    own.step = select(same, step, own.step);
    own.count += keep(same, splat(1));
    Vec *difference = other_[0], *sum = other_[1];
    Vec *differences = own.differences.data(), *products = own.sums.data();
    for (Index c = 0; c < size_; ++c) {
      difference[c] = keep(same, row[c] - previous[c]);
      sum[c] = keep(same, row[c] + previous[c]);
      for (Index j = 0; j <= c; ++j, ++differences, ++products) {
        *differences = mul_add(difference[j], difference[c], *differences);
        *products = mul_add(sum[j], sum[c], *products);
      }
    }
  }
}

void LagPass::add_usual_steps(Index rows) {
  StepProducts& usual = sums.steps[0];
  for (Index c = 0; c < size_; ++c) {
    Vec *differences = &usual.differences[packed_size(c)], *products = &usual.sums[packed_size(c)];
    for_tiles<6>(0, c + 1, [&](auto width, Index first) __attribute__((always_inline)) {
      constexpr int T = width;
      Vec of_differences[T], of_sums[T];
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        of_differences[t] = differences[first + t];
        of_sums[t] = products[first + t];
      }
      for (Index i = 0; i < rows; ++i) {
        const Vec *difference = differences_[i], *sum = sums_[i];
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) {
          of_differences[t] = mul_add(difference[first + t], difference[c], of_differences[t]);
          of_sums[t] = mul_add(sum[first + t], sum[c], of_sums[t]);
        }
      }
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        differences[first + t] = of_differences[t];
        products[first + t] = of_sums[t];
      }
    });
  }
}

void LagPass::finish() {
  const VecMask holds_last = sums.pooled ? lane_numbers() == 0 : ~VecMask{};
  for (Index c = 0; c < size_; ++c) sums.last[c] = keep(holds_last, previous_.last()[c]);
  sums.find_ends(0);
}

}  // namespace manyfit
