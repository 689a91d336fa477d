// The part of a ColumnStream that reads sparse columns. One that is mostly zeros needs no shift, so its zeros add
// nothing to any sum. The others, and those with gaps, are read as if they were dense.
#include "layouts/shared/stream.hpp"

namespace manyfit {
namespace {

// Where the mean accounts for more of a column's sum of squares, leaving it unshifted would cost over a digit.
constexpr double kMostMeanShare = 0.9;

}  // namespace

void ColumnStream::read_sparse(const Panels& panels, Index width, MatrixView<Vec> products) {
  sparse_sums_->need(*design_, panels, width, first_, kColumns, end_);
  sparse_products_.clear(kPackets, width);
  Vec squares[kPackets] = {};
  has_dense_lanes_ = false;
  for (int s = 0; s < count; ++s) {
    for (int l = 0; l < kLanes; ++l) {
      const double* own = sparse_sums_->products(column_at(s, l));
      for (Index c = 0; c < width; ++c) sparse_products_[s][c][l] = own[c];
      squares[s][l] = sparse_sums_->square(column_at(s, l));
    }
    const Vec mean = sparse_products_[s][0];  // Q's first column is that of the ones
    sparse_lanes_[s] = is_finite(squares[s]) & (mean * mean <= kMostMeanShare * squares[s]);
    has_dense_lanes_ |= any(~sparse_lanes_[s]);
  }
  if (has_dense_lanes_) read_dense(panels, width, products);
  for (int s = 0; s < count; ++s) {
    ColumnPacket& packet = packets[s];
    if (!has_dense_lanes_) start(packet, first_, end_, s, gap_bits_[s]);
    const VecMask lanes = sparse_lanes_[s];
    const VecMask has_values = per_lane([&](int l) { return sparse_sums_->is_zero(column_at(s, l)) ? 0 : -1; });
    packet.shift = keep(~lanes, packet.shift);
    packet.square = select(lanes, squares[s], packet.square);
    packet.value_bits = (VecBits)(((VecMask)packet.value_bits & ~lanes) | (has_values & lanes));
    for (VecBits& bits : packet.gap_bits) bits &= (VecBits)~lanes;
    for (Index c = 0; c < width; ++c) products[s][c] = select(lanes, sparse_products_[s][c], products[s][c]);
  }
  has_values_ = false;
  if (keeps_values) need_values();
}

void ColumnStream::fill_sparse_values() {
  list_nonzeros();
  for (int s = 0; s < count; ++s) {
    Vec* values = values_[s];
    for (Index i = 0; i < design_->rows; ++i) values[i] = keep(~sparse_lanes_[s], values[i]);
    for (int l = 0; l < kLanes; ++l) {
      if (sparse_lanes_[s][l]) nonzeros_->scatter(column_at(s, l), values, l);
    }
  }
}

void ColumnStream::multiply_sparse(const Panels& panels, Index begin, Index end, MatrixView<Vec> products) const {
  list_nonzeros();
  for (int s = 0; s < count; ++s) {
    for (int l = 0; l < kLanes; ++l) {
      if (sparse_lanes_[s][l]) nonzeros_->multiply(column_at(s, l), panels, begin, end, products[s], l);
    }
  }
}

}  // namespace manyfit
