#include "inference/wald.hpp"

#include "inference/root.hpp"
#include "inference/standardiser.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {
namespace {

// What the tests of given combinations share.
template <class V>
class JointSink : public RootSink<V> {
 public:
  JointSink(const double* meat, const Combinations& combinations)
      : combinations_(combinations),
        k_(combinations.k),
        count_(combinations.count),
        standardiser_(k_, count_, meat),
        gaps_(count_),
        meats_(meat),
        meat_(meat ? k_ * k_ : 0) {}

  void prepare(Root<V>& root, const Index* fits) override {
    for (Index row = 0; row < count_; ++row) {
      root.whiten(combinations_[row], standardiser_.whitened[row]);
      standardiser_.tested[row] = is_needed<V>(combinations_, row, fits);
    }
    standardiser_.factor(count_);
  }

 protected:
  void load_meat(const Index* fits) {
    if (!meats_) return;
    read_rows<V>(meats_, fits, k_ * k_, meat_);
    standardiser_.set_meat(meat_);
  }

  const Combinations& combinations_;
  const Index k_, count_;
  Standardiser<V> standardiser_;
  Buffer<V> gaps_;

 private:
  const double* meats_;
  Buffer<V> meat_;
};

template <class V>
class WaldSink : public JointSink<V> {
 public:
  WaldSink(const double* meat, const Hypothesis& hypothesis, double* out)
      : JointSink<V>(meat, hypothesis.combinations), hypothesis_(hypothesis), coef_(this->k_), out_(out) {}

  void take(const Index* fits) override {
    const Index count = this->count_;
    V* gaps = this->gaps_;
    read_coefficients<V>(hypothesis_.coef, fits, this->k_, coef_);
    for (Index row = 0; row < count; ++row) {
      const V gap = combine<V>(this->combinations_[row], coef_, this->k_) - hypothesis_.values[row];
      gaps[row] = or_nan(read_flags<V>(hypothesis_.estimable, fits, count, row), gap);
    }
    this->load_meat(fits);
    this->standardiser_.standardise(gaps);
    write_values(safe_norm(gaps, count), out_, fits);
  }

 private:
  const Hypothesis& hypothesis_;
  Buffer<V> coef_;
  double* out_;
};

template <class V>
class StandardiserSink : public JointSink<V> {
 public:
  StandardiserSink(const double* meat, const Combinations& combinations, double* out)
      : JointSink<V>(meat, combinations), square_(this->count_ * this->count_), out_(out) {}

  void take(const Index* fits) override {
    const Index count = this->count_;
    V* column = this->gaps_;
    this->load_meat(fits);
    for (Index j = 0; j < count; ++j) {
      for (Index i = 0; i < count; ++i) column[i] = splat<V>(i == j);
      this->standardiser_.standardise(column);
      for (Index i = 0; i < count; ++i) square_[i * count + j] = column[i];
    }
    write_rows<V>(square_, count * count, out_, fits);
  }

 private:
  Buffer<V> square_;
  double* out_;
};

// The hypothesis is that P times the effects is zero, where P projects on the kept columns less the column of ones.
template <class Solution, class V>
class OverallSink : public TriangleSink<V> {
 public:
  OverallSink(const Model& model, const double* meat, double* out, Job& job)
      : solution_(model, job),
        k_(model.coefficients()),
        standardiser_(k_),
        meat_(k_ * k_),
        effects_(k_),
        kept_(k_),
        ones_(k_),
        means_(k_),
        product_(k_),
        meats_(meat),
        out_(out) {}

  void take(const Triangle<V>& triangle, const Index* fits) override {
    solution_.solve(triangle);
    for (Index j = 0; j < k_; ++j) {
      const V effect = solution_.effect(j);
      kept_[j] = effect == effect;
      effects_[j] = keep(kept_[j], effect);
    }
    find_ones(triangle);
    const V along_ones = inner_product<V>(ones_, effects_, k_);
    for (Index j = 0; j < k_; ++j) effects_[j] = mul_add(-along_ones, ones_[j], effects_[j]);
    read_rows<V>(meats_, fits, k_ * k_, meat_);
    project_meat();
    standardiser_.factor(k_);
    standardiser_.standardise(effects_);
    write_values(safe_norm<V>(effects_, k_), out_, fits);
  }

 private:
  // The column of ones in whitened coordinates, at unit length; 0 if sums are not about the mean.
  void find_ones(const Triangle<V>& triangle) {
    const Model& model = solution_.qr.model;
    const bool is_first_axis = model.intercept && model.method != Method::kSvd;
    for (Index j = 0; j < k_; ++j) ones_[j] = splat<V>(is_first_axis && j == 0);
    const Mask<V> centred = model.intercept ? invert(Mask<V>{}) : solution_.qr.has_constant;
    if (is_first_axis || !any(centred)) return;
    for (Index j = 0, c = model.first(); j < k_; ++j, ++c)
      means_[j] = triangle.shift[c] + triangle.r[0][c] / triangle.r[0][0];
    for (Index j = 0; j < k_; ++j) {
      solution_.root(j, product_);
      ones_[j] = inner_product<V>(product_, means_, k_);
    }
    const V length = safe_norm<V>(ones_, k_);
    for (Index j = 0; j < k_; ++j) ones_[j] = keep(centred, ones_[j] / length);
  }

  // P meat P + (I - P), which is invertible where the meat is on the tested directions.
  void project_meat() {
    for (Index j = 0; j < k_; ++j) product_[j] = keep(kept_[j], inner_product<V>(meat_ + j * k_, ones_, k_));
    const V corner = inner_product<V>(ones_, product_, k_) + 1.0;
    for (Index i = 0; i < k_; ++i) {
      for (Index j = i; j < k_; ++j) {
        const V entry = select(kept_[i] & kept_[j], meat_[i * k_ + j], splat<V>(i == j));
        standardiser_.covariance[i][j] =
            (entry - ones_[i] * product_[j]) + ones_[j] * (ones_[i] * corner - product_[i]);
      }
    }
  }

  Solution solution_;
  Index k_;
  MeatStandardiser<V> standardiser_;
  Buffer<V> meat_, effects_;
  Buffer<Mask<V>> kept_;
  Buffer<V> ones_, means_, product_;
  const double* meats_;
  double* out_;
};

template <class V>
using QrOverallSink = OverallSink<QrSolution<V>, V>;
template <class V>
using SvdOverallSink = OverallSink<SvdSolution<V>, V>;

}  // namespace

void wald_norms(const RootSource& source, const double* meat, const Hypothesis& hypothesis, double* norms, Job& job) {
  for_each_root(source, Statistic::of<WaldSink>(meat, hypothesis, norms), job);
}

void standardisers(const RootSource& source, const double* meat, const Combinations& combinations, double* out,
                   Job& job) {
  for_each_root(source, Statistic::of<StandardiserSink>(meat, combinations, out), job);
}

void overall_wald_norms(const TriangleStore& store, const Model& model, const double* meat, double* norms, Job& job) {
  const bool by_svd = model.method == Method::kSvd;
  for_each_triangle(store,
                    by_svd ? Estimator::of<SvdOverallSink>(model, meat, norms, job)
                           : Estimator::of<QrOverallSink>(model, meat, norms, job),
                    job);
}

}  // namespace manyfit
