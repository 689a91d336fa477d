#include "inference/combinations.hpp"

#include "inference/root.hpp"

namespace manyfit {
namespace {

template <class V>
class EstimabilitySink : public RootSink<V> {
 public:
  EstimabilitySink(const Combinations& combinations, bool* out)
      : combinations_(combinations), estimable_(combinations.count), scratch_(combinations.k), out_(out) {}

  void prepare(Root<V>& root, const Index*) override {
    has_null_ = root.has_null;
    for (Index row = 0; has_null_ && row < combinations_.count; ++row) {
      estimable_[row] = keep(root.is_estimable(combinations_[row], scratch_), splat<V>(1));
    }
  }

  void take(const Index* fits) override {
    const Index count = combinations_.count;
    for (int l = 0; has_null_ && l < kWidth<V>; ++l) {
      for (Index row = 0; row < count; ++row) out_[fits[l] * count + row] &= lane(estimable_[row], l) > 0;
    }
  }

 private:
  const Combinations& combinations_;
  Buffer<V> estimable_, scratch_;
  bool has_null_ = false;
  bool* out_;
};

// Divides x by a power of two that brings it to about 1, and returns that.
template <class V>
MANYFIT_INLINE V bring_to_unit(V* x, Index size) {
  const V unit = unit_of(x, size);
  for (Index i = 0; i < size; ++i) x[i] *= unit_reciprocal(unit);
  return unit;
}

template <class V>
class CombinationSink : public RootSink<V> {
 public:
  CombinationSink(const Errors& errors, const Combinations& combinations, const CombinedEstimates& out)
      : errors_(errors),
        combinations_(combinations),
        out_(out),
        k_(combinations.k),
        count_(combinations.count),
        whitened_(count_, k_),
        size_(count_),
        coef_(k_),
        meat_(errors.meat ? k_ * k_ : 0),
        values_(count_),
        se_(count_) {}

  void prepare(Root<V>& root, const Index*) override {
    for (Index row = 0; row < count_; ++row) {
      root.whiten(combinations_[row], whitened_[row]);
      size_[row] = errors_.meat ? bring_to_unit(whitened_[row], k_) : safe_norm(whitened_[row], k_);
    }
  }

  void take(const Index* fits) override {
    const V scale = read_values<V>(errors_.scale, fits);
    if (out_.values) read_coefficients<V>(out_.coef, fits, k_, coef_);
    if (errors_.meat) read_rows<V>(errors_.meat, fits, k_ * k_, meat_);
    for (Index row = 0; row < count_; ++row) {
      Mask<V> known = read_flags<V>(out_.estimable, fits, count_, row);
      if (out_.values) {
        values_[row] = or_nan(known, combine<V>(combinations_[row], coef_, k_));
        known = values_[row] == values_[row];
      }
      const V unit_se = errors_.meat ? size_[row] * standard_deviation(whitened_[row], meat_.get(), k_) : size_[row];
      se_[row] = or_nan(known, unit_se * scale);
    }
    if (out_.values) write_rows<V>(values_, count_, out_.values, fits);
    write_rows<V>(se_, count_, out_.se, fits);
  }

 private:
  const Errors& errors_;
  const Combinations& combinations_;
  const CombinedEstimates& out_;
  Index k_, count_;
  Matrix<V> whitened_;
  Buffer<V> size_;  // of each whitened combination: its norm, or with a meat the unit that it is now in
  Buffer<V> coef_, meat_, values_, se_;
};

template <class V>
class CovarianceSink : public RootSink<V> {
 public:
  CovarianceSink(const RootSource& source, const Errors& errors, const double* se, double* out)
      : errors_(errors),
        se_(se),
        out_(out),
        k_(source.k),
        whitened_(k_, k_),
        products_(k_, k_),
        units_(k_),
        factors_(k_),
        square_(k_ * k_) {}

  void prepare(Root<V>& root, const Index*) override {
    for (Index i = 0; i < k_; ++i) {
      root.whiten_coefficient(i, whitened_[i]);
      units_[i] = bring_to_unit(whitened_[i], k_);
      if (!errors_.meat) multiply_earlier(i, whitened_[i]);
    }
  }

  void take(const Index* fits) override {
    if (errors_.meat) {
      read_rows<V>(errors_.meat, fits, k_ * k_, square_);
      for (Index i = 0; i < k_; ++i) {
        for (Index j = 0; j < k_; ++j) factors_[j] = inner_product<V>(square_ + j * k_, whitened_[i], k_);
        multiply_earlier(i, factors_);
      }
    }
    const V scale = read_values<V>(errors_.scale, fits);
    read_rows<V>(se_, fits, k_, factors_);
    for (Index i = 0; i < k_; ++i) {
      factors_[i] = or_nan(factors_[i] == factors_[i], units_[i] * scale);
      for (Index j = 0; j <= i; ++j) {
        square_[i * k_ + j] = square_[j * k_ + i] = factors_[i] * products_[i][j] * factors_[j];
      }
    }
    write_rows<V>(square_, k_ * k_, out_, fits);
  }

 private:
  MANYFIT_INLINE void multiply_earlier(Index i, const V* by) {
    for (Index j = 0; j <= i; ++j) products_[i][j] = inner_product<V>(whitened_[j], by, k_);
  }

  const Errors& errors_;
  const double* se_;
  double* out_;
  Index k_;
  Matrix<V> whitened_, products_;  // in `units_`, so that only the result can overflow
  Buffer<V> units_, factors_, square_;
};

}  // namespace

void clear_inestimable(const RootSource& source, const Combinations& combinations, bool* estimable, Job& job) {
  for_each_root(source, Statistic::of<EstimabilitySink>(combinations, estimable), job);
}

void estimate_combinations(const RootSource& source, const Errors& errors, const Combinations& combinations,
                           const CombinedEstimates& out, Job& job) {
  for_each_root(source, Statistic::of<CombinationSink>(errors, combinations, out), job);
}

void covariances(const RootSource& source, const Errors& errors, const double* se, double* out, Job& job) {
  for_each_root(source, Statistic::of<CovarianceSink>(source, errors, se, out), job);
}

}  // namespace manyfit
