// Sums of outer products of scores, for one fit whose rows arrive in order. Each meat is (k, k), upper half only.
#pragma once

#include <bit>
#include <vector>

#include "runtime/index.hpp"

namespace manyfit {

inline void add_outer(double* __restrict meat, const double* __restrict score, Index k, double factor) {
  for (Index j = 0; j < k; ++j) {
    const double scaled = factor * score[j];
    for (Index i = j; i < k; ++i) meat[j * k + i] += scaled * score[i];
  }
}

// The sum of the scores in each cluster that the fit has.
class ClusterSums {
 public:
  void reset(Index k) {
    k_ = k;
    sums_.clear();
    codes_.clear();
    slots_.assign(16, -1);
  }

  void add(std::int32_t code, const double* score) {
    if (codes_.empty() || codes_[current_] != code) find(code);
    double* sum = sums_.data() + current_ * k_;
    for (Index j = 0; j < k_; ++j) sum[j] += score[j];
  }

  Index count() const { return std::ssize(codes_); }

  void add_to(double* meat, double factor) const {
    for (Index cluster = 0; cluster < count(); ++cluster) add_outer(meat, sums_.data() + cluster * k_, k_, factor);
  }

 private:
  std::int32_t& slot_of(std::int32_t code) {
    std::size_t at = static_cast<std::uint64_t>(code) * 0x9e3779b97f4a7c15 >> (std::countl_zero(slots_.size()) + 1);
    while (slots_[at] >= 0 && codes_[slots_[at]] != code) at = (at + 1) & (slots_.size() - 1);
    return slots_[at];
  }

  void find(std::int32_t code) {
    if (2 * codes_.size() >= slots_.size()) {
      slots_.assign(4 * slots_.size(), -1);
      for (std::int32_t cluster = 0; cluster < count(); ++cluster) slot_of(codes_[cluster]) = cluster;
    }
    std::int32_t& slot = slot_of(code);
    if (slot < 0) {
      slot = static_cast<std::int32_t>(count());
      codes_.push_back(code);
      sums_.resize(sums_.size() + k_);
    }
    current_ = slot;
  }

  Index k_ = 0, current_ = 0;
  std::vector<double> sums_;
  std::vector<std::int32_t> codes_, slots_;
};

// Two rows at lag l share lags + 1 - l windows of lags + 1 rows, which is Bartlett's weight. So the Newey-West sum
// is that of the outer products of window sums, at a cost that does not grow with the lags.
class BartlettSums {
 public:
  void reset(Index k, Index lags, Index rows) {
    k_ = k;
    window_ = static_cast<double>(lags) + 1;
    kept_ = std::min(lags, rows) + 1;
    next_ = 0;
    recent_.assign(kept_ * k, 0);
    sum_.assign(k, 0);
    meat_.assign(k * k, 0);
  }

  void add(const double* score) { slide(score); }

  void add_to(double* meat) {
    // Windows longer than the fit hold all of it several times over.
    add_outer(meat_.data(), sum_.data(), k_, window_ - static_cast<double>(kept_));
    for (Index step = 1; step < kept_; ++step) slide(nullptr);
    for (Index i = 0; i < k_ * k_; ++i) meat[i] += meat_[i] / window_;
  }

 private:
  void slide(const double* score) {
    double* oldest = recent_.data() + next_ * k_;
    next_ = next_ + 1 == kept_ ? 0 : next_ + 1;
    for (Index j = 0; j < k_; ++j) {
      const double entering = score ? score[j] : 0;
      sum_[j] += entering - oldest[j];
      oldest[j] = entering;
    }
    add_outer(meat_.data(), sum_.data(), k_, 1);
  }

  Index k_ = 0, kept_ = 1, next_ = 0;
  double window_ = 1;
  std::vector<double> recent_, sum_, meat_;
};

}  // namespace manyfit
