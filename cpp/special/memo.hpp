// Remembers a costly function of degrees of freedom, of which a batch seldom has many different ones.
#pragma once

#include "runtime/transpose.hpp"

namespace manyfit {

// The function's result in a lane must depend on that lane alone, so that remembering it changes no bit.
class DfMemo {
 public:
  // For a, b > 0.
  template <class Function>
  MANYFIT_INLINE Vec operator()(Vec a, Vec b, Function&& function) {
    if (!any((a != last_a_) | (b != last_b_))) return last_value_;
    const VecBits slots = ((to_bits(a) + (to_bits(b) >> 7)) * kGoldenRatioBits) >> (64 - kSlotBits);
    const auto recall = [&](double Entry::* part) {
      return per_lane<Vec>([&](int l) { return entries_[slots[l]].*part; });
    };
    last_a_ = a;
    last_b_ = b;
    if (!any((a != recall(&Entry::a)) | (b != recall(&Entry::b)))) return last_value_ = recall(&Entry::value);
    last_value_ = function();
    for (int l = 0; l < kLanes; ++l) entries_[slots[l]] = {a[l], b[l], last_value_[l]};
    return last_value_;
  }

 private:
  static constexpr int kSlotBits = 9;
  static constexpr std::uint64_t kGoldenRatioBits = 0x9e3779b97f4a7c15;  // Fibonacci hashing

  struct Entry {
    double a, b, value;
  };
  Entry entries_[1 << kSlotBits] = {};
  Vec last_a_{}, last_b_{}, last_value_{};
};

}  // namespace manyfit
