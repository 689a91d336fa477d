#include "estimators/denominator_df.hpp"

#include "inference/root.hpp"

namespace manyfit {
namespace {

template <class V>
class DenominatorSink : public RootSink<V> {
 public:
  DenominatorSink(const RootSource& source, const JointTests& tests, double* df)
      : tests_(tests),
        k_(source.k),
        df_(df),
        roots_(kWidth<V> * k_ * k_),
        unpacked_(tests.is_packed ? tests.parameters * k_ * k_ : 0),
        test_(make_joint_test()) {}

  void prepare(Root<V>& root, const Index*) override {
    for (Index j = 0; j < k_; ++j) {
      const V first = root.unshifted_first(root.columns[j]);
      for (int l = 0; l < kWidth<V>; ++l) {
        for (Index i = 0; i < k_; ++i) roots_[(l * k_ + j) * k_ + i] = lane(i == 0 ? first : root.columns[j][i], l);
      }
    }
  }

  void take(const Index* fits) override {
    const Index count = std::ssize(tests_.hypotheses);
    for (int l = 0; l < kWidth<V>; ++l) {
      const Index fit = fits[l];
      const VarianceRates rates{rates_of(fit), tests_.parameters, k_, tests_.residual_df[fit]};
      for (Index h = 0; h < count; ++h) {
        df_[fit * count + h] = test_(roots_ + l * k_ * k_, rates, tests_.matrix + fit * tests_.matrix_stride,
                                     tests_.hypotheses[h], tests_.rank[fit * count + h]);
      }
    }
  }

 private:
  const double* rates_of(Index fit) {
    if (!tests_.is_packed) return tests_.rates + fit * tests_.parameters * k_ * k_;
    const double* packed = tests_.rates + fit * tests_.parameters * (k_ * (k_ + 1) / 2);
    for (Index d = 0; d < tests_.parameters; ++d) {
      double* matrix = unpacked_ + d * k_ * k_;
      for (Index j = 0; j < k_; ++j) {
        for (Index i = 0; i <= j; ++i) matrix[j * k_ + i] = matrix[i * k_ + j] = *packed++;
      }
    }
    return unpacked_;
  }

  const JointTests& tests_;
  const Index k_;
  double* df_;
  Buffer<double> roots_, unpacked_;  // the first by lane
  JointTest test_;
};

}  // namespace

void denominator_df(const RootSource& source, const JointTests& tests, double* df, Job& job) {
  for_each_root(source, Statistic::of<DenominatorSink>(source, tests, df), job);
}

}  // namespace manyfit
