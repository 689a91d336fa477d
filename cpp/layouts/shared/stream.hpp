// Reads whole columns, one per lane, and multiplies them into a shared design.
#pragma once

#include <optional>
#include <span>

#include "layouts/shared/design.hpp"
#include "layouts/shared/nonzeros.hpp"
#include "layouts/shared/source.hpp"
#include "linalg/thresholds.hpp"
#include "runtime/tuning.hpp"

namespace manyfit {

// kLanes columns, one per lane.
struct ColumnPacket {
  Index at[kLanes];  // their positions in the batch; spare lanes repeat the last
  Vec* values;       // (rows,): sqrt(w) * (column - shift), and 0 where missing or not in use; see need_values()
  Vec shift, square;
  VecBits value_bits;  // 0, but for the sign, only if all the values are
  Vec gap_count;

  // Bit i % 64 of word i / 64 is set where row i is missing.
  std::span<VecBits> gap_bits;

  VecMask is_empty() const { return shift != shift; }
  VecMask is_constant() const { return value_bits << 1 == 0; }
  bool has_gaps() const { return any(gap_count > 0.0); }
  VecMask is_gap(Index row) const { return (gap_bits[row / 64] >> row % 64 & 1) != 0; }

  // Forgets the other lanes' gaps, which may be many.
  void keep_gaps(VecMask lanes) {
    if (!any(~lanes & (gap_count > 0.0))) return;
    gap_count = keep(lanes, gap_count);
    for (VecBits& bits : gap_bits) bits &= (VecBits)lanes;
  }

  // Where the values can be squared and summed safely.
  VecMask is_in_range() const {
    return is_finite(shift) & (square < kLargestToSquare * kLargestToSquare) &
           ((square > kSmallestToSquare * kSmallestToSquare) | is_constant());
  }

  // Where, too, the gaps are few enough to take out of the design again.
  VecMask is_regular(const SharedDesign& design) const {
    constexpr double kMostGapShare = 0.8;  // of the spare rows; beyond it, a downdate is seldom accurate enough
    return is_in_range() & (gap_count < kMostGapShare * (design.triangle.nobs - static_cast<double>(design.width)));
  }
};

class ColumnStream {
 public:
  static constexpr int kPackets = kStreamPackets;
  static constexpr Index kColumns = ColumnSource::kColumns;

  // With groups, columns that do not lie side by side should be read so many at a time, for one group after another.
  // They then stay in the cache for all groups, and are enough to repay the change of design.
  static constexpr Index kBlock = 96;

  // Columns that lie side by side are read a strip at a time, since memory is much quicker in long runs.
  static constexpr Index kReadsPerStrip = kLanes == 8 ? 16 : 32, kStrip = kReadsPerStrip * kColumns;

  // How many of `count` columns, each of this cost, make a task: whole strips, if there are enough to share out.
  static Index task_size(Index count, Index cost) {
    constexpr Index kLeastStrips = 8, kMostStripColumnCost = 1'000'000;  // a strip of dearer ones is too long a task
    const bool by_strips = count >= kLeastStrips * kStrip && cost < kMostStripColumnCost;
    return round_up(1 + kStreamTaskCost / (1 + cost), by_strips ? kStrip : kColumns);
  }

  // `column` is an operand of `rows`. The masks there that are not shared apply to it.
  ColumnStream(const Rows& rows, const Operand& column, const SharedDesign& design);

  // Goes on with the design of another group.
  void use(const SharedDesign& design);

  bool is_side_by_side() const { return source_.is_side_by_side(); }

  // Reads the columns from `first`, stopping at `end`. While their rows are in cache, it multiplies them by the
  // first `width` columns of the panels, as below.
  void read(Index first, Index end, const Panels& panels, Index width, MatrixView<Vec> products);

  // A strip keeps only sums, so this must come before any use of the packets' values. It changes nothing else.
  void need_values();

  // products[s][c - begin] = packet s times column c of the panels, for c in [begin, end). `begin` starts a panel.
  void multiply(const Panels& panels, Index begin, Index end, MatrixView<Vec> products);

  // One of those products, to the bit.
  Vec multiply_one(int s, const Panels& panels, Index column);

  ColumnPacket packets[kPackets];
  int count = 0;              // of packets in use
  bool keeps_values = false;  // set it if every read will need its values

 private:
  ChunkBounds chunk_at(Index first, Index end, Index row) const {
    return {first, end, design_->start + row, std::min(kChunkRows, design_->rows - row)};
  }

  void start(ColumnPacket& packet, Index first, Index end, int s, VecBits* gap_bits);
  bool find_late_shifts(ColumnPacket* of, const ChunkBounds& chunk, const ChunkSource& source, const ChunkSums& sums);
  bool centre_whole_lanes(const ColumnPacket* of, const ChunkSource& source, Index height, const VecMask* hidden,
                          Vec* const* values, ChunkSums& sums);
  ChunkSums centre_chunk(ColumnPacket* of, Index first, Index end, Index row, bool kept);
  void read_chunk(ColumnPacket* of, Index first, Index end, Index row, bool kept, const Panels& panels, Index width,
                  MatrixView<Vec> products);
  void read_dense(const Panels& panels, Index width, MatrixView<Vec> products);
  void read_strip(Index first, Index end, const Panels& panels, Index width);
  void plan_strip_prefetch(Index first, Index end, Index row, Index read, Index reads);
  void plan_prefetch(Index first, Index end, Index row);
  void add_products(const Panels& panels, Index begin, Index end, Index row, Index place, const VecMask* lanes,
                    MatrixView<Vec> products);

  Vec dense_product(int s, const Panels& panels, Index column) const;

  Index column_at(int s, int l) const { return std::min(first_ + s * kLanes + l, end_ - 1); }
  void read_sparse(const Panels& panels, Index width, MatrixView<Vec> products);
  void list_nonzeros() const { nonzeros_->need(*design_, first_, kColumns, end_); }
  void fill_sparse_values();
  void multiply_sparse(const Panels& panels, Index begin, Index end, MatrixView<Vec> products) const;

  ColumnSource source_;
  const Rows& rows_;
  const SharedDesign* design_ = nullptr;
  Index words_ = 0;  // of each packet's gaps
  Columns<Vec> values_;
  Columns<VecBits> gap_bits_;
  Prefetch prefetch_;

  bool may_be_complete_;  // false if a value marks gaps, which the loop for complete chunks would not notice
  Index pause_ = 0;       // chunks to search for gaps, since one had some

  Index first_ = 0, end_ = 0;  // of the last read
  bool has_values_ = false, asked_ = false;
  int value_demand_ = 0;  // rises with each read whose values were needed, and falls with the others

  std::vector<ColumnPacket> strip_;
  Columns<VecBits> strip_gap_bits_;
  Columns<Vec> strip_products_;
  Index strip_first_ = 0, strip_end_ = 0;

  std::optional<SparseProducts> sparse_sums_;  // for sparse columns
  mutable std::optional<Nonzeros> nonzeros_;   // the same, listed only if more is asked of them
  VecMask sparse_lanes_[kPackets] = {};        // those of the last read that it serves
  bool has_dense_lanes_ = true;
  Columns<Vec> sparse_products_;
};

}  // namespace manyfit
