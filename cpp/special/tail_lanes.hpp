// The tails of special/tails.hpp, for statistics that are in lanes already.
#pragma once

#include "special/memo.hpp"
#include "special/whole_df.hpp"

namespace manyfit {

struct TailTest {
  Vec root;  // |t|, or the square root of F
  Vec df_num, df_den;

  static TailTest of_t(Vec t, Vec df) { return {abs(t), splat(1), df}; }
  static TailTest of_f(Vec f, Vec df_num, Vec df_den) { return {sqrt(max(Vec{}, f)), df_num, df_den}; }
};

class TailLanes {
 public:
  // It is quickest with four tests or more.
  void operator()(const TailTest* tests, Index count, bool log10, Vec* areas);

 private:
  // For up to BetaTails::kVectors tests; it writes only the lanes that are `wanted`.
  void by_beta(const TailTest* tests, int count, const VecMask* wanted, bool log10, Vec* areas);

  DfMemo log_beta_;
  WholeDfTail whole_df_;
};

}  // namespace manyfit
