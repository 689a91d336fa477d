// The covariates without the gaps of each response, factored once for all candidates.
#pragma once

#include "estimators/scan_projection.hpp"

namespace manyfit {

// For as many responses from `begin` as the memory allows.
class ResponseDowndates {
 public:
  ResponseDowndates(const Projection& projection, Index first, Job& job)
      : begin(first), end(first), width_(projection.design->width), size_(width_ * (2 * width_ + 1)) {
    std::vector<Index> distinct;  // the responses whose gaps are not those of the last that had any
    for (; end < projection.responses; ++end) {
      if (end % Panels::kWidth == 0 && std::ssize(distinct) * size_ > kMostDoubles) break;
      const std::vector<Index>& gaps = projection.projected[end].gaps;
      if (!gaps.empty() && (distinct.empty() || gaps != projection.projected[distinct.back()].gaps)) {
        distinct.push_back(end);
      }
      patterns_.push_back(std::ssize(distinct) - 1);
    }
    memory_ = Buffer<double>(std::ssize(distinct) * size_);
    job.for_ranges(std::ssize(distinct), Projection::kResponsesPerTask, [&](Index from, Index to) {
      Downdate downdate(*projection.design);
      for (Index pattern = from; pattern < to; pattern += kLanes) {
        Index responses[kLanes];
        for (int l = 0; l < kLanes; ++l) responses[l] = distinct[std::min(pattern + l, to - 1)];
        projection.remove_gaps(responses, downdate);
        downdate.factor(downdate.gram);
        for (int l = 0; l < kLanes && pattern + l < to; ++l) copy_lane(downdate, l, pattern + l);
      }
    });
  }

  // Numbers the gaps of a response that has some. Neighbours with the same gaps have the same number.
  Index pattern_of(Index response) const { return patterns_[response - begin]; }

  // As in Downdate.
  MatrixView<double> gram(Index pattern) const { return {memory_ + pattern * size_, width_}; }
  MatrixView<double> root(Index pattern) const { return gram(pattern).corner(width_, 0); }
  double* inv_pivots(Index pattern) const { return gram(pattern)[2 * width_]; }

  Index begin, end;

 private:
  static constexpr Index kMostDoubles = 2'000'000;  // 16 MB

  void copy_lane(const Downdate& downdate, int l, Index pattern) {
    for (Index j = 0; j < width_; ++j) {
      inv_pivots(pattern)[j] = downdate.inv_pivots[j][l];
      for (Index c = j; c < width_; ++c) {
        gram(pattern)[j][c] = downdate.gram[j][c][l];
        root(pattern)[j][c] = downdate.root[j][c][l];
      }
    }
  }

  Index width_, size_;
  std::vector<Index> patterns_;
  Buffer<double> memory_;
};

}  // namespace manyfit
