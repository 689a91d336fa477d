#include "rows/tall_sums.hpp"

#include "runtime/pool.hpp"

namespace manyfit {

ScoreBlock::ScoreBlock(Index columns, Index height)
    : k(columns),
      width(ceil_div(k, kLanes)),
      capacity(height * kLanes),
      by_lane(height, k),
      by_row(capacity * width),
      places(capacity),
      sums((capacity + 1) * width),
      slots(capacity),
      dealt_(height, width * kLanes) {}

void ScoreBlock::list_rows(const Block& block, Index first_place, Index rows) {
  const Index height = block.rows, step = width;
  const MatrixView<Vec> from = by_lane;
  for_tiles<kLanes>(0, k, [&](auto columns, Index j) {
    const std::intptr_t* lines = prefetch.take(height);
    Vec* to = by_row + j / kLanes;
    for (Index i = 0; i < height; ++i) {
      prefetch_line(lines[i]);
      Vec v[kLanes];
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) v[l] = l < columns ? from[i][j + l] : Vec{};
      transpose(v);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) to[(l * height + i) * step] = v[l];
    }
  });
  Index* place = places;
  if (pool<double>(block.used) == static_cast<double>(rows)) {
    for (Index row = 0; row < rows; ++row) place[row] = first_place + row;
    count = rows;
    return;
  }
  Vec* scores = by_row;
  Index kept = 0;
  for (Index l = 0, row = 0; l < kLanes; ++l) {
    for (Index i = 0; i < height; ++i, ++row) {
      for (Index v = 0; v < step; ++v) scores[kept * step + v] = scores[row * step + v];
      place[kept] = first_place + row;
      kept += block.weight[i][l] > 0;
    }
  }
  count = kept;
}

void ScoreBlock::add_outer_rows(const Vec* vectors, Index size, double* meat) {
  if (size == 0) return;
  const MatrixView<Vec> dealt = dealt_;
  for (Index v = 0, step = width; v < step; ++v) {
    for (Index first = 0; first < size; first += kLanes) {
      Vec tile[kLanes];
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) tile[l] = first + l < size ? vectors[(first + l) * step + v] : Vec{};
      transpose(tile);
      MANYFIT_UNROLL
      for (int l = 0; l < kLanes; ++l) dealt[first / kLanes][v * kLanes + l] = tile[l];
    }
  }
  add_outer_products(dealt, ceil_div(size, kLanes), k, meat, prefetch);
}

ClusterSums::ClusterSums(const ClusterLayout& layout, const ScoreBlock& block)
    : meat(block.k * block.k), layout_(layout), width_(block.width) {
  if (layout.kind != ClusterLayout::kScattered) return;
  sums_.resize(layout.clusters * width_);
  seen_.resize(layout.clusters);
}

void ClusterSums::add(ScoreBlock& block) {
  if (block.count == 0) return;
  if (layout_.kind == ClusterLayout::kRuns) {
    add_runs(block);
  } else {
    add_scattered(block);
  }
}

// Row 0 of the scratch goes on with the open run, and each change of key starts another row.
void ClusterSums::add_runs(ScoreBlock& block) {
  const Index count = block.count, width = width_, *places = block.places;
  const ClusterCodes codes = layout_.codes;
  if (keys_.empty()) {
    keys_.push_back(codes.key(places[0]));
    sums_.resize(width);
  }
  const Vec* scores = block.by_row;
  Vec *sums = block.sums, *open = sums_.data() + std::ssize(sums_) - width;
  std::int64_t key = keys_.back();
  if (codes.key(places[count - 1]) == key) {
    for (Index v = 0; v < width; ++v) {
      Vec sum{};
      for (Index i = 0; i < count; ++i) sum += scores[i * width + v];
      open[v] += sum;
    }
    return;
  }
  Index *slots = block.slots, last = 0;
  for (Index i = 0; i < count; ++i) {
    last += std::exchange(key, codes.key(places[i])) != codes.key(places[i]);
    slots[i] = last;
  }
  for (Index v = 0; v < width; ++v) {
    Vec sum = sums[v] = open[v];
    for (Index i = 0, slot = 0; i < count; slot = slots[i++]) {
      const std::uint64_t goes_on = -static_cast<std::uint64_t>(slots[i] == slot);  // a branch would be mispredicted
      sum = from_bits(to_bits(sum) & goes_on) + scores[i * width + v];
      sums[slots[i] * width + v] = sum;
    }
  }
  const Index first_closed = keys_.size() == 1;
  if (first_closed) {
    std::copy_n(sums, width, open);
    keys_.emplace_back();
    sums_.resize(2 * width);
  }
  keys_.back() = key;
  std::copy_n(sums + last * width, width, sums_.data() + width);
  block.add_outer_rows(sums + first_closed * width, last - first_closed, meat.data());
  clusters += last - first_closed;
}

void ClusterSums::add_scattered(ScoreBlock& block) {
  // A larger table does not stay in the second-level cache.
  constexpr std::size_t kMostCachedBytes = 256 << 10;
  const Index count = block.count, *places = block.places;
  const std::int32_t* codes = layout_.codes.first;
  const Vec* scores = block.by_row;
  Vec *table = sums_.data(), *alone = block.sums;
  std::uint8_t* seen = seen_.data();
  Index alone_count = 0;
  if (sums_.size() * sizeof(Vec) > kMostCachedBytes) {
    for (Index i = 0; i < count; ++i) {
      const Index code = std::max(codes[places[i]], 0);
      __builtin_prefetch(table + code * width_);
      __builtin_prefetch(seen + code);
    }
  }
  with_size<2>(width_, [&](auto width) {
    for (Index i = 0; i < count; ++i) {
      const Index code = codes[places[i]];
      if (code < 0) {
        for (Index v = 0; v < width; ++v) alone[alone_count * width + v] = scores[i * width + v];
        ++alone_count;
        continue;
      }
      for (Index v = 0; v < width; ++v) table[code * width + v] += scores[i * width + v];
      seen[code] = 1;
    }
  });
  block.add_outer_rows(alone, alone_count, meat.data());
  clusters += alone_count;
}

void ClusterSums::join(const ClusterSums& next) {
  for (std::size_t i = 0; i < meat.size(); ++i) meat[i] += next.meat[i];
  clusters += next.clusters;
  if (layout_.kind == ClusterLayout::kScattered) {
    for (std::size_t i = 0; i < sums_.size(); ++i) sums_[i] += next.sums_[i];
    std::ranges::transform(seen_, next.seen_, seen_.begin(), std::bit_or<std::uint8_t>());
    return;
  }
  for (Index run = 0; run < std::ssize(next.keys_); ++run) {
    if (keys_.empty() || keys_.back() != next.keys_[run]) {
      keys_.push_back(next.keys_[run]);
      sums_.resize(sums_.size() + width_);
    }
    for (Index v = 0; v < width_; ++v) sums_[sums_.size() - width_ + v] += next.sums_[run * width_ + v];
  }
}

void ClusterSums::finish(ScoreBlock& block, Job& job) {
  const Index rows = std::ssize(keys_) + std::ssize(seen_);
  clusters += std::ssize(keys_) + std::ranges::count(seen_, 1);
  for (Index first = 0; first < rows; first += block.capacity) {
    job.periodic_checkpoint(first / block.capacity);
    block.add_outer_rows(sums_.data() + first * width_, std::min(block.capacity, rows - first), meat.data());
  }
}

WindowSums::WindowSums(Index length, bool is_first, const ScoreBlock& block)
    : meat(block.k * block.k),
      length_(length),
      width_(block.width),
      head_rows_(is_first ? 0 : length - 1),
      recent_(length * width_),
      sum_(width_) {}

void WindowSums::add(ScoreBlock& block) {
  const Vec* scores = block.by_row;
  const Index head = std::min(head_rows_, block.count);
  head_.insert(head_.end(), scores, scores + head * width_);
  head_rows_ -= head;
  slide(scores, block.count, block);
  block.add_outer_rows(block.sums + head * width_, block.count - head, meat.data());
}

void WindowSums::slide(const Vec* scores, Index count, ScoreBlock& block) {
  const Index width = width_, length = length_;
  Vec *recent = recent_.data(), *sums = block.sums;
  for (Index v = 0; v < width; ++v) {
    Vec sum = sum_[v];
    for (Index i = 0, oldest = oldest_; i < count; ++i) {
      const Vec entering = scores[i * width + v];
      sum += entering - std::exchange(recent[oldest * width + v], entering);
      sums[i * width + v] = sum;
      oldest = oldest + 1 == length ? 0 : oldest + 1;
    }
    sum_[v] = sum;
  }
  oldest_ = (oldest_ + count) % length;
}

void WindowSums::join(WindowSums&& next, ScoreBlock& block) {
  for (Index first = 0, rows = length_ - 1 - next.head_rows_; first < rows; first += block.capacity) {
    const Index count = std::min(block.capacity, rows - first);
    slide(next.head_.data() + first * width_, count, block);
    block.add_outer_rows(block.sums, count, meat.data());
  }
  // A piece that did not fill its head has no other rows.
  if (next.head_rows_ > 0) return;
  for (std::size_t i = 0; i < meat.size(); ++i) meat[i] += next.meat[i];
  recent_ = std::move(next.recent_);
  sum_ = std::move(next.sum_);
  oldest_ = next.oldest_;
}

void WindowSums::finish(double whole_windows, ScoreBlock& block, Job& job) {
  if (whole_windows > 0) {
    for (Index v = 0; v < width_; ++v) block.sums[v] = sum_[v] * std::sqrt(whole_windows);
    block.add_outer_rows(block.sums, 1, meat.data());
  }
  Vec* zeros = block.by_row;
  std::fill_n(zeros, std::min(block.capacity, length_) * width_, Vec{});
  for (Index first = 0; first < length_ - 1; first += block.capacity) {
    job.periodic_checkpoint(first / block.capacity);
    const Index count = std::min(block.capacity, length_ - 1 - first);
    slide(zeros, count, block);
    block.add_outer_rows(block.sums, count, meat.data());
  }
}

}  // namespace manyfit
