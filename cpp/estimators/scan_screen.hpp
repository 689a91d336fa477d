// Clears the pairs of a scan that cannot be hits, by a bound on their correlation from products of small integers.
//
// A pair is cleared only if its exact test would be regular and fall short. So the screen changes no result, and
// whether and how to screen may depend on anything.
#pragma once

#include "estimators/scan_pairs.hpp"
#include "estimators/scan_rounding.hpp"

namespace manyfit {

// The responses' side, which all threads read.
class RoundedResponses {
 public:
  static bool is_worthwhile(const Projection& projection, Index candidates, double least_t);

  RoundedResponses(const Projection& projection, double least_t, Job& job);

  // Of a response with the covariates taken out, and a norm of 1.
  struct Bounds {
    double step, error;
    double loss;         // bounds what its gaps take from any eigenvalue of Q'Q
    double tail;         // times m^(3/4), bounds the sum of any m of its squares
    double correlation;  // no hit has a smaller one; 0 if its pairs cannot be cleared
  };

  const ResponseWords* panel(Index response) const { return words_ + response / Panels::kWidth * panel_height_; }

  const Projection& projection;
  const bool in_bytes;
  const Index words;  // of a column
  std::vector<Bounds> bounds;

 private:
  template <class Precision>
  Rounding round_packet(const Vec* values, Index first);
  void add_packet(Index first, double least_t, Vec* values, Downdate& downdate);

  Index panel_height_;
  Buffer<ResponseWords> words_;
};

// The candidates' side, for one thread.
class Screen {
 public:
  // A vector of words holds two packets.
  static constexpr int kPackets = 2 * kStreamPackets;

  explicit Screen(const RoundedResponses& responses);

  // Takes packet `slot`. Its values must be at hand.
  void load(int slot, const PacketTester& tester);

  // For the `count` responses from `first`, which starts a panel, and the first `slots` packets. Bit t of
  // doubtful[slot] is set unless the whole packet is cleared for response first + t.
  void run(Index first, Index count, int slots, unsigned* doubtful) const;

 private:
  // Of candidates with the covariates taken out, and a norm of 1; or of 0 if they are constant.
  struct Bounds {
    Vec step, error;  // the second is infinite if their pairs cannot be cleared
    Vec loss;         // as for responses
    Vec gap_power;    // the number of gaps to the power 3/4
    bool has_gaps;
    const PacketTester* tester;
  };

  template <class Precision>
  Rounding round_packet(int slot);
  static VecMask is_clear_with_gaps(const Bounds& x, const RoundedResponses::Bounds& y, Vec product, Vec x_in_gaps,
                                    Vec y_in_gaps);

  const RoundedResponses& responses_;
  const SharedDesign& design_;
  Buffer<Vec> values_, coef_;
  Buffer<CandidateWords> words_;
  Buffer<VecFloats[kStreamPackets]> squares_;  // of the values, if any response has gaps
  Bounds bounds_[kPackets];
};

}  // namespace manyfit
