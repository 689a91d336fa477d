// Second passes over many responses on one design. A group's design is read once, and its responses a strip at a time:
// where they lie side by side, the few that fill the lanes would use a fraction of a cache line in every row.
#pragma once

#include "layouts/memory_order.hpp"
#include "layouts/passes.hpp"
#include "layouts/transfer.hpp"
#include "rows/strip_copy.hpp"

namespace manyfit {

// Whether the layout is that of many responses, with or without groups.
inline bool has_shared_design(const Rows& rows) { return rows.one_design && !rows.batch_shape.empty(); }

// Fewer responses do not repay a table made from their design.
inline bool has_large_batch(const Rows& rows) { return rows.batch_size >= 3 * kLanes; }

// The rows of the responses in hand, one in each lane. It gives a pass the same blocks as FitRows<Vec> would.
class StripRows {
 public:
  StripRows(const Rows& rows, Job& job);

  // Calls work() for each vector of responses in [begin, end) of the batch in memory order, in one group.
  void for_each_packet(Index group, Index begin, Index end, const std::function<void()>& work);

  template <class Pass>
  void scan(Pass& pass) {
    pass.reset();
    const Vec* y = responses();
    for (Index offset = 0, blocks = 1; offset < count; offset += height_, ++blocks) {
      const Span span = span_at(offset, height_);
      Block& block = design_block(offset);
      add_responses(span, y + offset);
      add_block(pass, block, span);
      if (blocks % Plan::kBlocksPerCheckpoint == 0) job_.checkpoint();
    }
  }

  // A block of the design alone from that row on, the same in every lane. Its last column is 0.
  Block& design_block(Index offset);

  // (count,), as they are stored: no mask has been applied. A strip that no one asks for is never read.
  const Vec* responses();

  // Or, instead, some rows of the whole strip, which is padded to kStripColumns.
  static constexpr Index kChunkRows = 32;
  struct Chunk {
    std::intptr_t origin;
    const Index* offsets;  // in bytes, of each row from `first` on, and of StripCopy::kRowsAhead more
    Index first;
    bool is_float;
    Prefetch next;  // the chunk that follows

    template <class T>
    const T* row(Index i) const {
      return reinterpret_cast<const T*>(origin + offsets[i - first]);
    }
  };
  Chunk read_chunk(Index offset);

  Index packets() const { return ceil_div(end_ - first_, kLanes); }
  // Spare lanes repeat the last fit.
  Index fit_at(Index of_packet, int l) const {
    return group * rows_.batch_size + order_.given_position(std::min(first_ + of_packet * kLanes + l, end_ - 1));
  }

  // As scatter(). The values may stay here until the strip is done.
  void write(const Operand& operand, const Span& span, MatrixView<Vec> from);

  Index packet = 0;  // the one in hand, within the strip
  Index fits[kLanes];
  Index group = -1, count = 0;
  Index used = 0;   // the rows that the design and the weights leave in use
  StripCopy ahead;  // of the next strip, once responses() has been called

 private:
  struct Output {
    const Operand* operand;
    Columns<Vec> values;  // by packet
    bool written;
  };

  void read_design();
  std::intptr_t origin_at(Index position) const { return order_.rows().origin(ordered_y_, position); }
  bool lies_side_by_side(const Operand& operand, Index first, Index end) const;
  bool can_copy(Index first) const;
  StripCopy start_copy(Index first, MatrixView<Vec> to) const;
  void read_packet();
  Prefetch list_chunk(Index first, Index offset);
  void add_responses(const Span& span, const Vec* y);
  void flush(Output& output) const;
  Span span_at(Index offset, Index height) const;

  const Rows& rows_;
  const Operand& y_;
  const MemoryOrder order_;
  const Operand& ordered_y_;  // for positions in that order, such as a strip's; a span has the caller's
  Job& job_;
  Index height_;
  Rows design_rows_;
  BlockReader design_reader_;
  Columns<double> design_;  // by row: [sqrt(w), X, w], as in a block
  std::vector<const Operand*> masks_;

  Index start_ = 0;            // the group's first place
  Index first_ = 0, end_ = 0;  // the strip, in the batch
  Index task_end_ = 0;
  bool copied_ = false;              // whether the strip is read whole, rather than packet by packet
  Index held_ = -1, coming_ = -1;    // where the strips in `strip_` and `next_strip_` begin
  Columns<Vec> strip_, next_strip_;  // by packet
  std::vector<Index> offsets_;       // as StripCopy takes them
  Buffer<Vec> chunk_;                // (kChunkRows, kStripPackets), unless the strip is read where it lies
  std::array<Index, kChunkRows + StripCopy::kRowsAhead> chunk_offsets_{};
  std::vector<std::intptr_t> lines_;
  std::vector<Output> outputs_;

  Matrix<Vec> values_;
  Buffer<Vec> weight_, masked_;
  Block block_;
};

// Where a pass puts its results by row.
class RowWriter {
 public:
  explicit RowWriter(const Rows& rows) : rows_(rows) {}

  template <class Source>
  void attach(Source& source) {
    if constexpr (std::is_same_v<Source, StripRows>) strips_ = &source;
  }

  void operator()(const Operand& operand, const Span& span, MatrixView<Vec> from) const {
    if (strips_) return strips_->write(operand, span, from);
    scatter(rows_, operand, span, from);
  }

 private:
  const Rows& rows_;
  StripRows* strips_ = nullptr;
};

// Which fits go by strips among those that would otherwise take all the lanes. Their sums over rows then have other
// bits, so a pass that gives such sums must not leave that to the size of the batch.
enum class LargeFits { kNone, kOfLargeBatches, kAll };

// Calls work(rows) for the fits that suit strips, where each thread has its own work = make_work(). Returns the other
// fits, or nullopt if that is all of them.
using StripWork = std::function<void(StripRows&)>;
std::optional<std::vector<Index>> for_each_strip(const Rows& rows, LargeFits large, Job& job,
                                                 const std::function<StripWork()>& make_work);

// As for_each_fit over all the fits, for a worker that takes StripRows too.
template <class MakeWorker>
void second_pass(const Rows& rows, LargeFits large, Job& job, MakeWorker make_worker) {
  const auto rest = for_each_strip(rows, large, job, [&]() -> StripWork {
    return [worker = std::make_shared<decltype(make_worker(Vec{}))>(make_worker(Vec{}))](StripRows& strip) {
      (*worker)(strip);
    };
  });
  for_each_fit(rows, rest ? FitList{std::ssize(*rest), rest->data()} : FitList{rows.fits()}, job, make_worker);
}

}  // namespace manyfit
