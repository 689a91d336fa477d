#include "rows/strips.hpp"

#include "layouts/shared/design.hpp"

namespace manyfit {
namespace {

bool suits_strips(const Rows& rows, LargeFits large, Index count) {
  // A fit that would get one lane has the same bits either way.
  if (!Plan{rows}.takes_all_lanes(count)) return has_large_batch(rows);
  if (large == LargeFits::kNone || (large == LargeFits::kOfLargeBatches && !has_large_batch(rows))) return false;
  // A thread holds several values for each of the design's. That is negligible up to this size, and beyond it must be
  // a small part of the responses.
  constexpr Index kMostDesignValues = 1 << 19, kResponsesPerColumn = 128;
  return count * rows.size <= kMostDesignValues || rows.batch_size >= kResponsesPerColumn * rows.size;
}

// The responses in a task, which reads one group's design.
Index responses_per_task(const Rows& rows) {
  constexpr Index kTaskCost = 16 * Plan::kTaskCost;  // in the units of Plan::row_cost()
  // Each of several interleaved groups uses a part of every cache line of a contiguous response. So they take turns
  // over this many bytes, which the last-level cache holds.
  constexpr Index kRevisitedBytes = 1 << 20;
  const Index count = rows.groups.count ? rows.rows / std::max<Index>(rows.groups.size, 1) : rows.rows;
  const Operand& y = rows.values.back();
  Index responses = 1 + kTaskCost / ((count + 16) * Plan{rows}.row_cost());
  if (rows.groups.order && std::abs(y.row_stride) < kLineBytes) {
    responses = std::min(responses, 1 + kRevisitedBytes / (1 + rows.rows * y.element.size));
  }
  return round_up(responses, kStripColumns);
}

}  // namespace

StripRows::StripRows(const Rows& rows, Job& job)
    : rows_(rows),
      y_(rows.values.back()),
      order_(rows),
      ordered_y_(order_.rows().values.back()),
      job_(job),
      height_(Plan{rows}.block_height()),
      design_rows_(design_only(rows)),
      design_reader_(design_rows_, height_),
      chunk_(kChunkRows * kStripPackets),
      values_(round_up(height_, kLanes), rows.size),
      weight_(height_),
      masked_(round_up(height_, kLanes)) {
  for (const Operand& gaps : rows.gaps) {
    if (!is_shared(gaps)) masks_.push_back(&gaps);
  }
  std::fill_n(chunk_.get(), kChunkRows * kStripPackets, Vec{});
  for (Index i = 0; i < kChunkRows; ++i) chunk_offsets_[i] = i * kStripPackets * Index{sizeof(Vec)};
  block_.values = values_;
  block_.weight = weight_;
  block_.finite = false;
}

void StripRows::for_each_packet(Index of, Index begin, Index end, const std::function<void()>& work) {
  if (std::exchange(group, of) != of) read_design();
  task_end_ = end;
  held_ = coming_ = -1;
  ahead = {};
  for (first_ = begin; first_ < end; first_ = end_) {
    end_ = std::min(end, first_ + kStripColumns);
    copied_ = can_copy(first_);
    for (packet = 0; packet < packets(); ++packet) {
      for (int l = 0; l < kLanes; ++l) fits[l] = fit_at(packet, l);
      work();
    }
    for (Output& output : outputs_) flush(output);
  }
}

void StripRows::read_design() {
  const Index fit = group * rows_.batch_size, y = rows_.size - 1;
  start_ = rows_.start(fit);
  count = rows_.count(fit);
  used = 0;
  design_.resize(count, rows_.size);
  const Lanes lanes(design_rows_, fit, 0, count, height_);
  for (Index offset = 0; offset < count; offset += lanes.step) {
    const Span span = lanes.span(offset);
    const Block& block = design_reader_.read(span, nullptr);
    for (int l = 0; l < kLanes; ++l) {
      for (Index i = 0; i < span.count[l]; ++i) {
        double* row = design_[span.start[l] - start_ + i];
        for (Index c = 0; c < y; ++c) row[c] = block.values[i][c][l];
        row[y] = block.weight[i][l];
        used += row[y] > 0;
      }
    }
  }
  strip_.resize(kStripPackets, round_up(count, kLanes));
  next_strip_.resize(kStripPackets, round_up(count, kLanes));
  offsets_.resize(count + StripCopy::kRowsAhead);
  for (Index i = 0; i < count; ++i) offsets_[i] = rows_.row_at(start_ + i) * y_.row_stride;
  for (Index i = 0; i < StripCopy::kRowsAhead; ++i) offsets_[count + i] = offsets_[i] + kStripColumns * y_.element.size;
}

Block& StripRows::design_block(Index offset) {
  const Index y = rows_.size - 1, rows = std::min(height_, count - offset);
  const MatrixView<Vec> values = values_;
  const MatrixView<double> design = design_.corner(offset, 0);
  Vec* weights = weight_;
  with_size<6>(y, [&](auto last) {
    for (Index i = 0; i < rows; ++i) {
      for (Index c = 0; c < last; ++c) values[i][c] = splat(design[i][c]);
      values[i][last] = Vec{};
      weights[i] = splat(design[i][last]);
    }
  });
  block_.rows = rows;
  return block_;
}

void StripRows::add_responses(const Span& span, const Vec* y) {
  const MatrixView<Vec> values = values_;
  const Index last = rows_.size - 1, rows = span.longest;
  Vec* weights = weight_;
  for (const Operand* mask : masks_) {
    gather(rows_, *mask, span, {masked_, 1});
    for (Index i = 0; i < rows; ++i) weights[i] = select(masked_[i] == 0.0, weights[i], splat(kNaN));
  }
  const Vec gap_value = splat(y_.gap_value);
  Vec in_use{};
  for (Index i = 0; i < rows; ++i) {
    const Vec weight = select((y[i] == y[i]) & (y[i] != gap_value), weights[i], splat(kNaN));
    weights[i] = weight;
    values[i][0] = keep(weight > 0.0, values[i][0]);
    values[i][last] = y[i];
    if (i % kStripPackets == 0) ahead.step();
    in_use += keep(weight > 0.0, splat(1));
  }
  block_.used = in_use;
}

Span StripRows::span_at(Index offset, Index height) const {
  const VecIndex none{};
  height = std::min(height, count - offset);
  return {load_indices(fits) - group * rows_.batch_size,
          none + (start_ + offset),
          none + height,
          none + (start_ + count),
          height,
          height};
}

// Whether the entries of one row are adjacent, over that part of the batch. The operand's axes are in memory order.
bool StripRows::lies_side_by_side(const Operand& operand, Index first, Index end) const {
  const Index step = operand.columns * operand.element.size;
  if (operand.chunks || operand.sparse || operand.batch_strides.back() != step) return false;
  // Only where the last axis of the batch starts again can there be a jump.
  const Rows& rows = order_.rows();
  const Index length = rows.batch_shape.back();
  for (Index at = round_up(first + 1, length); at < end; at += length) {
    if (rows.origin(operand, at) != rows.origin(operand, at - 1) + step) return false;
  }
  return true;
}

bool StripRows::can_copy(Index first) const {
  const Index end = first + kStripColumns;
  return end <= task_end_ && (y_.element.is_double() || y_.element.is_float()) &&
         lies_side_by_side(ordered_y_, first, end);
}

StripCopy StripRows::start_copy(Index first, MatrixView<Vec> to) const {
  return {.origin = origin_at(first),
          .offsets = offsets_.data(),
          .is_float = y_.element.is_float(),
          .to = to,
          .count = count};
}

const Vec* StripRows::responses() {
  if (!copied_) {
    read_packet();
    return strip_[0];
  }
  if (held_ == first_) return strip_[packet];
  if (coming_ != first_) ahead = start_copy(first_, next_strip_);
  ahead.finish();
  std::swap(strip_, next_strip_);
  held_ = first_;
  if (can_copy(end_)) {
    ahead = start_copy(end_, next_strip_);
    coming_ = end_;
  }
  return strip_[packet];
}

void StripRows::read_packet() {
  if (count == 0) return;
  const Span span = span_at(0, count);
  gather(rows_, y_, span, {strip_[0], 1});
  ahead = {};
  if (rows_.groups.order || y_.chunks || y_.row_stride != y_.element.size) return;
  const Index next = kLanes * ordered_y_.batch_strides.back() + start_ * y_.row_stride;
  ahead.lines = per_lane([&](int l) { return rows_.origin(y_, span.batch[l]) + next; });
  ahead.line_step = kStripPackets * y_.row_stride;
}

StripRows::Chunk StripRows::read_chunk(Index offset) {
  const bool is_last = offset + kChunkRows >= count;
  const Prefetch next = is_last ? list_chunk(end_, 0) : list_chunk(first_, offset + kChunkRows);
  if (copied_) return {origin_at(first_), offsets_.data(), 0, y_.element.is_float(), next};
  Span span = span_at(offset, kChunkRows);
  for (Index p = packet; p < packets(); ++p) {
    span.batch = per_lane([&](int l) { return fit_at(p, l) - group * rows_.batch_size; });
    gather(rows_, y_, span, {chunk_ + p, kStripPackets});
  }
  return {reinterpret_cast<std::intptr_t>(chunk_.get()), chunk_offsets_.data(), offset, false, next};
}

// The lines of a chunk of the strip that starts at `first`, if that is made of runs along its rows or its columns.
Prefetch StripRows::list_chunk(Index first, Index offset) {
  const Index size = y_.element.size, height = std::min(kChunkRows, count - offset),
              step = ordered_y_.batch_strides.back();
  if (y_.chunks || y_.sparse || first >= rows_.batch_size) return {};
  lines_.resize(kChunkRows * kStripColumns);
  std::intptr_t* line = lines_.data();
  // A line that a run shares with the one before it is in cache already.
  const auto list_run = [&](std::intptr_t start, Index bytes) {
    for (Index at = (bytes - 1) % kLineBytes; at < bytes; at += kLineBytes) *line++ = start + at;
  };
  const std::intptr_t origin = origin_at(first);
  if (step == size) {
    for (Index i = offset; i < offset + height; ++i) list_run(origin + offsets_[i], kStripColumns * size);
  } else if (y_.row_stride == size && !rows_.groups.order) {
    for (Index c = 0; c < kStripColumns; ++c) list_run(origin + c * step + offsets_[offset], height * size);
  }
  std::fill_n(line, kChunkRows, reinterpret_cast<std::intptr_t>(line));
  return {lines_.data(), line};
}

void StripRows::write(const Operand& operand, const Span& span, MatrixView<Vec> from) {
  if (order_.is_transposed() || !lies_side_by_side(operand, first_, end_)) return scatter(rows_, operand, span, from);
  if (operand.columns > 1) {
    // The lanes' entries in one row are a long enough run already.
    const std::intptr_t origin = rows_.origin(operand, span.batch[0]);
    const Index lanes = span.batch[kLanes - 1] - span.batch[0] + 1, columns = operand.columns;
    for (Index i = 0; i < span.longest; ++i) {
      char* to = reinterpret_cast<char*>(origin + rows_.row_at(span.start[0] + i) * operand.row_stride);
      for (Index l = 0; l < lanes; ++l, to += operand.batch_strides.back()) {
        for (Index c = 0; c < columns; ++c) {
          const double value = from[i][c][l];
          std::memcpy(to + c * operand.column_stride, &value, sizeof value);
        }
      }
    }
    return;
  }
  auto output = std::ranges::find(outputs_, &operand, &Output::operand);
  if (output == outputs_.end()) output = outputs_.insert(output, {&operand, {}, false});
  if (!std::exchange(output->written, true)) output->values.resize(packets(), count);
  Vec* to = output->values[packet] + (span.start[0] - start_);
  for (Index i = 0, rows = span.longest; i < rows; ++i) to[i] = from[i][0];
}

void StripRows::flush(Output& output) const {
  if (!std::exchange(output.written, false)) return;
  const Index columns = end_ - first_, whole = columns / kLanes, stride = output.operand->row_stride;
  const std::intptr_t origin = rows_.origin(*output.operand, first_);
  const auto row_start = [&](Index i) { return origin + rows_.row_at(start_ + i) * stride; };
  const MatrixView<Vec> values = output.values;
  for (Index i = 0; i < count; ++i) {
    const std::intptr_t later = row_start(std::min(i + StripCopy::kRowsAhead, count - 1)) + 8 * columns - 1;
    for (Index back = 0; back < 8 * columns; back += kLineBytes) prefetch_line(later - back);
    double* to = reinterpret_cast<double*>(row_start(i));
    for (Index p = 0; p < whole; ++p) store(to + p * kLanes, values[p][i]);
    if (whole * kLanes < columns) store_first(to + whole * kLanes, values[whole][i], columns - whole * kLanes);
  }
}

std::optional<std::vector<Index>> for_each_strip(const Rows& rows, LargeFits large, Job& job,
                                                 const std::function<StripWork()>& make_work) {
  if (!has_shared_design(rows) || rows.fits() == 0 || rows.size >= kBlockedColumns) {
    return std::nullopt;
  }
  const auto count_of = [&](Index group) { return rows.count(group * rows.batch_size); };
  const Index groups = rows.groups.size;
  Index strip_groups = 0;
  for (Index group = 0; group < groups; ++group) {
    if (!suits_strips(rows, large, count_of(group))) continue;
    ++strip_groups;
    job.expect(count_of(group) * rows.batch_size);
  }
  if (strip_groups == 0) return std::nullopt;

  const Index step = responses_per_task(rows);
  job.run(groups * ceil_div(rows.batch_size, step), [&](Tasks& tasks) {
    StripRows strip(rows, job);
    const StripWork work = make_work();
    for (Index task; tasks.next(task);) {
      const Index group = task % groups, begin = task / groups * step, end = std::min(rows.batch_size, begin + step);
      if (!suits_strips(rows, large, count_of(group))) continue;
      strip.for_each_packet(group, begin, end, [&] { work(strip); });
      job.advance(count_of(group) * (end - begin));
    }
  });

  std::vector<Index> rest;
  for (Index group = 0; strip_groups < groups && group < groups; ++group) {
    if (suits_strips(rows, large, count_of(group))) continue;
    for (Index at = 0; at < rows.batch_size; ++at) rest.push_back(group * rows.batch_size + at);
  }
  return rest;
}

}  // namespace manyfit
