#include "rows/predict.hpp"

#include "rows/strips.hpp"
#include "rows/whitener.hpp"

namespace manyfit {
namespace {

template <class V>
class Predictor {
 public:
  Predictor(const Rows& rows, const FittedModel& model, const Prediction& wanted, Job& job)
      : wanted_(wanted),
        line_(std::make_shared<FittedLine<V>>(model, rows.size, wanted.null || wanted.spread, job)),
        write_(rows),
        k_(line_->k) {
    if (wanted.null || wanted.spread) whitener_.emplace(*line_);
    if (wanted.null) null_.reset(new V[k_ * k_ + k_]);
    if (wanted.meat) meat_.reset(new V[k_ * k_]);
  }

  template <class Source>
  void operator()(Source& rows) {
    write_.attach(rows);
    line_->load(rows.fits);
    if (meat_) read_rows<V>(wanted_.meat, rows.fits, k_ * k_, meat_.get());
    if (null_) {
      read_rows<V>(wanted_.null, rows.fits, k_ * k_, null_.get());
      read_rows<V>(wanted_.null_tolerance, rows.fits, k_, null_.get() + k_ * k_);
    }
    rows.scan(*this);
  }

  void reset() {}
  Predictor fork() const { return *this; }
  void merge(const Predictor&) {}

  void add(Block& block, const Span& span) {
    const Index y = line_->y;
    for (Index i = 0; i < block.rows; ++i) {
      block.prefetch.fetch(y);
      for (Index c = 1; c < y; ++c) block.values[i][c] -= line_->origin(c);
    }
    const MatrixView<Vec> whitened = whitener_ ? whitener_->whiten(block) : MatrixView<Vec>{};
    for (Index i = 0; i < block.rows; ++i) {
      Vec* row = block.values[i];
      VecMask known = block.weight[i] > 0.0;
      if (whitener_) {
        const Vec leverage = whitener_->square(whitened[i]);
        if (null_) known &= is_estimable(row + line_->first, sqrt(leverage));
        row[0] = select(known, meat_ ? standard_deviation(whitened[i], meat_.get(), k_) : sqrt(leverage), splat(kNaN));
      }
      row[y] = select(known, line_->fitted(row), splat(kNaN));
    }
    write_(*wanted_.mean, span, block.values.corner(0, y));
    if (wanted_.spread) write_(*wanted_.spread, span, block.values);
  }

 private:
  // Whether x is orthogonal to each null vector, up to the error in that vector and the rounding in x.
  VecMask is_estimable(const Vec* x, Vec length) const {
    const Index first = line_->first;
    VecMask estimable = ~VecMask{};
    for (Index j = 0; j < k_; ++j) {
      const V* null = null_.get() + j * k_;
      Vec product{}, bound = null_[k_ * k_ + j] * length;
      for (Index i = 0; i < k_; ++i) {
        const Index c = first + i;
        product = mul_add(x[i], spread(null[i]), product);
        bound += wanted_.tolerance[c] * abs((c > 0 ? x[i] + line_->origin(c) : x[i]) * null[i]);
      }
      estimable &= abs(product) <= bound;
    }
    return estimable;
  }

  const Prediction& wanted_;
  std::shared_ptr<FittedLine<V>> line_;
  RowWriter write_;
  Index k_;
  std::optional<Whitener<V>> whitener_;
  std::shared_ptr<V[]> null_, meat_;
};

}  // namespace

void predict(const Rows& rows, const FittedModel& model, const Prediction& prediction, Job& job) {
  second_pass(rows, LargeFits::kOfLargeBatches, job,
              [&]<class V>(V) { return Predictor<V>(rows, model, prediction, job); });
}

}  // namespace manyfit
